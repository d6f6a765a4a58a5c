"""Training crops: small, full of vehicles, and with more of them pasted in.

A teacher that sees motion puts one box around vehicles that touch, so none of its trusted boxes
shows them. Pasting trusted vehicles against each other supplies that case with exact boxes.

Nearly every trusted box is a car on the main road, and they all point one way. The varied crops of
strong augmentation favour rare places and sizes, are turned, and have vehicles pasted in at any
heading and size.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.adapt.course import Camera, Cutout, Example
from pipeline.adapt.links import centres, sides
from pipeline.boxes.matching import box_area, shared_area
from pipeline.opencv import import_cv2

cv2 = import_cv2()

ON_VEHICLE = 0.8  # of the crops; the others fall anywhere
_ZOOM, _STRETCH = np.log(1.3), np.log(1.15)
PADDING, _OVERHANG = (114, 114, 114), 16  # as Ultralytics pads a frame
MOST_PASTED = 4
_AGAINST_ANOTHER = 0.7
_MOST_HIDDEN = 0.3
_CHOICES = 12  # the cutout is the one of so many that comes from the nearest place
# A vehicle at the edge counts when half of it shows.
_COUNTS, _IS_BACKGROUND = 0.5, 0.4

# Of the varied crops.
_UNDIVIDED = 0.25  # of the mosaics are one wide crop, in which a lorry fits
_TURNED = 0.4  # of the crops, and of the pasted vehicles
_VARIED_ZOOM, _VARIED_STRETCH = np.log(1.4), np.log(1.2)
_SCREENED = 0.15  # of the pasted vehicles are seen in patches, as through a tree
_LARGE = 0.2  # of the pasted vehicles are the largest of many, and the others from nearby
_LARGEST_OF, _NEAREST_OF = 100, 6
_ENLARGED, _ENLARGED_OF = 0.6, 5  # of the wide crops; their vehicle is the largest of so many
_BUS, _LORRY = (2.2, 1.3), (3.2, 1.7)  # the most that a vehicle is made longer and wider
# The norm that gives a turned box: 1 takes its corners, and 2 the ellipse inside it.
_CORNERS, _ROUNDED = 1.0, 1.7


def draw_mosaic(cameras: Sequence[Camera], side: int, random: np.random.Generator) -> Example:
    """Tile four crops. From one alone, the network would learn to rely on a nearby border."""
    return tile([draw_crop(cameras, side, random) for _ in range(4)])


def tile(crops: Sequence[Example]) -> Example:
    side = len(crops[0].picture)
    shifts = side * np.tile([(0, 0), (1, 0), (0, 1), (1, 1)], 2)
    placed = list(zip(crops, shifts, strict=True))
    return Example(
        np.vstack([np.hstack([crop.picture for crop in row]) for row in (crops[:2], crops[2:])]),
        np.concatenate([crop.vehicles + shift for crop, shift in placed]),
        np.concatenate([crop.doubtful.clip(0, side) + shift for crop, shift in placed]),
    )


def draw_crop(cameras: Sequence[Camera], side: int, random: np.random.Generator) -> Example:
    camera = cameras[int(random.integers(len(cameras)))]
    example = camera.examples[random.integers(len(camera.examples))]
    size = np.array(example.picture.shape[1::-1])
    zoom, stretch = (random.uniform(-most, most) for most in (_ZOOM, _STRETCH))
    extent = np.rint(side * np.exp(zoom + stretch * np.array([1, -1]) / 2)).astype(int)
    centre = random.uniform(0, size)
    if len(example.vehicles) and random.random() < ON_VEHICLE:
        centre = centres(random.choice(example.vehicles)) + random.uniform(-0.4, 0.4, 2) * extent
    slack = random.integers(_OVERHANG + 1) * (random.random() < 0.3)
    start = np.maximum(np.minimum(centre - extent / 2, size - extent + slack), -slack).astype(int)
    first, last = np.maximum(start, 0), np.minimum(start + extent, size)

    picture = example.picture[first[1] : last[1], first[0] : last[0]].copy()
    vehicles, doubtful = (b - np.tile(first, 2) for b in (example.vehicles, example.doubtful))
    vehicles = vehicles[visible(vehicles, picture)[1] > 0]
    for _ in range(random.integers(MOST_PASTED + 1) if camera.cutouts else 0):
        vehicles = paste(picture, first, vehicles, doubtful, camera.cutouts, random)
    vehicles, doubtful = cut_at_border(vehicles, doubtful, picture)

    (left, top), (right, bottom) = first - start, start + extent - last
    picture = cv2.copyMakeBorder(
        relight(picture, random), top, bottom, left, right, cv2.BORDER_CONSTANT, value=PADDING
    )
    picture = cv2.resize(picture, (side, side))
    boxes = [
        (some + np.tile(first - start, 2)) * np.tile(side / extent, 2)
        for some in (vehicles, doubtful)
    ]
    if random.random() < 0.5:
        picture = picture[:, ::-1]
        boxes = [some[:, [2, 1, 0, 3]] * (-1, 1, -1, 1) + (side, 0, side, 0) for some in boxes]
    return Example(picture, *boxes)


def cut_at_border(
    vehicles: np.ndarray, doubtful: np.ndarray, picture: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the vehicles that count, and the doubtful boxes with the vehicles that nearly do."""
    vehicles, share = visible(vehicles, picture)
    nearly = (share > _IS_BACKGROUND) & (share < _COUNTS)
    return vehicles[share >= _COUNTS], np.concatenate([doubtful, vehicles[nearly]])


def visible(boxes: np.ndarray, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the part of each box that lies in the picture, and its share of the box."""
    inside = boxes.clip(0, np.tile(picture.shape[1::-1], 2))
    return inside, box_area(inside) / box_area(boxes)


def paste(
    picture: np.ndarray,
    origin: np.ndarray,
    vehicles: np.ndarray,
    doubtful: np.ndarray,
    cutouts: Sequence[Cutout],
    random: np.random.Generator,
) -> np.ndarray:
    """Paste one more vehicle, unless it would hide too much, and give all the vehicles' boxes."""
    size = np.array(picture.shape[1::-1])
    against = len(vehicles) > 0 and random.random() < _AGAINST_ANOTHER
    other = random.choice(vehicles) if against else np.tile(random.uniform(0, size), 2)
    centre = centres(other)
    choices = (cutouts[index] for index in random.integers(len(cutouts), size=_CHOICES))
    cutout = min(choices, key=lambda choice: np.hypot(*(choice.place - origin - centre)))
    if against:
        touching = (other[2:] - other[:2] + cutout.box[2:] - cutout.box[:2]) / 2
        heading = random.normal(size=2)
        centre = centre + touching * heading / np.abs(heading).max() * random.uniform(0.55, 1.1)
    corner = np.rint(centre - centres(cutout.box)).astype(int)
    box = cutout.box + np.tile(corner, 2)
    first, last = np.maximum(corner, 0), np.minimum(corner + cutout.pixels.shape[1::-1], size)
    present = np.concatenate([vehicles, doubtful])
    hidden = shared_area(present, box) / np.minimum(box_area(present), box_area(box))
    if (last <= first).any() or (hidden > _MOST_HIDDEN).any():
        return vehicles
    (left, top), (right, bottom) = first - corner, last - corner
    pixels, opacity = (part[top:bottom, left:right] for part in (cutout.pixels, cutout.opacity))
    below = picture[first[1] : last[1], first[0] : last[0]]
    below[:] = opacity * pixels + (1 - opacity) * below
    return np.vstack([vehicles, box])


def relight(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Give the picture another exposure, white balance, saturation and sharpness."""
    saturation = random.uniform(0.6, 1.4)
    mixing = saturation * np.eye(3) + (1 - saturation) / 3
    gains = random.uniform(0.75, 1.25) * random.uniform(0.95, 1.05, (3, 1))
    picture = cv2.transform(picture, np.c_[gains * mixing, np.full(3, random.uniform(-15, 15))])
    softness = random.uniform(-0.6, 0.6)
    return cv2.addWeighted(picture, 1 - softness, cv2.blur(picture, (3, 3)), softness, 0)


def draw_varied_mosaic(
    cameras: Sequence[Camera], side: int, random: np.random.Generator, enlarging: bool = False
) -> Example:
    """With `enlarging`, some mosaics show a large vehicle stretched to the size of a lorry."""
    if random.random() < _UNDIVIDED:
        enlarged = enlarging and random.random() < _ENLARGED
        return _draw_varied_crop(cameras, 2 * side, random, enlarged)
    return tile([_draw_varied_crop(cameras, side, random) for _ in range(4)])


def _draw_varied_crop(
    cameras: Sequence[Camera], side: int, random: np.random.Generator, enlarged: bool = False
) -> Example:
    camera = cameras[int(random.integers(len(cameras)))]
    example, box = camera.draw_vehicle(random)
    stretch = np.ones(2)
    if enlarged:
        drawn = (camera.draw_vehicle(random) for _ in range(_ENLARGED_OF))
        example, box = max(drawn, key=lambda vehicle: sides(vehicle[1]))
        stretch = _along(box, _LORRY) ** random.uniform(0.4, 1)
        stretch /= max(1, ((box[2:] - box[:2]) * stretch).max() / (0.8 * side))
    size = np.array(example.picture.shape[1::-1])
    centre = random.uniform(0, size)
    if enlarged or random.random() < ON_VEHICLE:
        centre = centres(box) + random.uniform(-0.4, 0.4, 2) * side / stretch / (1 + enlarged)
    margin = np.minimum(0.45 * side / stretch, size / 2)
    centre = centre.clip(margin, size - margin)

    linear = _draw_transform(random) * stretch
    shift = side / 2 - linear @ centre
    picture = _warp(example.picture, linear, shift, (side, side), PADDING)
    vehicles = turn_boxes(example.vehicles, linear, shift, _ROUNDED)
    doubtful = turn_boxes(example.doubtful, linear, shift, _CORNERS)
    vehicles = vehicles[visible(vehicles, picture)[1] > 0]
    for _ in range(random.integers(MOST_PASTED + 1) if camera.cutouts else 0):
        cutout = _draw_cutout(camera.cutouts, centre, random)
        vehicles = paste(picture, np.zeros(2), vehicles, doubtful, [cutout], random)
    vehicles, doubtful = cut_at_border(vehicles, doubtful, picture)
    return Example(relight(picture, random), vehicles, doubtful)


def _draw_transform(random: np.random.Generator) -> np.ndarray:
    """Draw a (2, 2) matrix that zooms, stretches, and may mirror or turn by up to 90 degrees."""
    zoom, stretch = (random.uniform(-most, most) for most in (_VARIED_ZOOM, _VARIED_STRETCH))
    scales = np.exp(zoom + stretch * np.array([1, -1]))
    angle = random.uniform(-np.pi / 2, np.pi / 2) * (random.random() < _TURNED)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]) * scales * (random.choice([-1, 1]), 1)


def _draw_cutout(cutouts: list[Cutout], place: np.ndarray, random: np.random.Generator) -> Cutout:
    drawn = [cutouts[index] for index in random.integers(len(cutouts), size=_LARGEST_OF)]
    if random.random() < _LARGE:
        # A van that is drawn out along its length passes for a bus.
        largest = max(drawn, key=lambda cutout: cutout.pixels.size)
        return _vary(largest, _along(largest.box, _BUS) ** random.random(), random)
    nearest = min(drawn[:_NEAREST_OF], key=lambda cutout: np.hypot(*(cutout.place - place)))
    return _vary(nearest, np.ones(2), random)


def _along(box: np.ndarray, factors: tuple[float, float]) -> np.ndarray:
    """Factors for a vehicle's length and width, as factors for x and y."""
    return np.array(factors if box[2] - box[0] >= box[3] - box[1] else factors[::-1])


def _vary(cutout: Cutout, stretch: np.ndarray, random: np.random.Generator) -> Cutout:
    linear = _draw_transform(random) * stretch
    whole = turn_boxes(np.r_[0, 0, cutout.pixels.shape[1::-1]], linear, np.zeros(2), _CORNERS)
    shift, size = -whole[:2], np.ceil(whole[2:] - whole[:2]).astype(int).tolist()
    opacity = _warp(cutout.opacity, linear, shift, size, (0,))
    if random.random() < _SCREENED:
        patches = cv2.resize(random.random((7, 7), np.float32), size, interpolation=cv2.INTER_CUBIC)
        opacity *= (4 * patches - 0.7).clip(0, 1)
    pixels = _warp(cutout.pixels, linear, shift, size, None)
    box = turn_boxes(cutout.box, linear, shift, _ROUNDED)
    return Cutout(pixels, opacity[..., None], box, cutout.place)


def turn_boxes(boxes: np.ndarray, linear: np.ndarray, shift: np.ndarray, norm: float) -> np.ndarray:
    """Give the upright boxes around the shapes in `boxes`, after x becomes `linear @ x + shift`."""
    centre = centres(boxes) @ linear.T + shift
    half = (boxes[..., 2:] - boxes[..., :2]) / 2
    half = (half**norm @ np.abs(linear.T) ** norm) ** (1 / norm)
    return np.concatenate([centre - half, centre + half], axis=-1)


def _warp(
    picture: np.ndarray,
    linear: np.ndarray,
    shift: np.ndarray,
    size: Sequence[int],
    fill: Sequence[int] | None,
) -> np.ndarray:
    """Without `fill`, the border is continued."""
    # OpenCV counts from the centre of the first pixel, and boxes from its corner.
    matrix = np.c_[linear, shift + (linear.sum(1) - 1) / 2]
    border = cv2.BORDER_CONSTANT if fill else cv2.BORDER_REPLICATE
    return cv2.warpAffine(picture, matrix, size, borderMode=border, borderValue=fill or (0,))
