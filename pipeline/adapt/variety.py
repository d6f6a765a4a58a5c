"""Strong augmentation: crops of what the teacher seldom trusts.

Nearly every trusted box is a car on the main road, and they all point one way. These crops
favour rare places and sizes, are turned, and have vehicles pasted in at any heading and size.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.adapt import crops
from pipeline.adapt.examples import Camera, Cutout, Example
from pipeline.adapt.links import centres, sides
from pipeline.opencv import import_cv2

cv2 = import_cv2()

_UNDIVIDED = 0.25  # of the mosaics are one wide crop, in which a lorry fits
_TURNED = 0.4  # of the crops, and of the pasted vehicles
_ZOOM, _STRETCH = np.log(1.4), np.log(1.2)
_SCREENED = 0.15  # of the pasted vehicles are seen in patches, as through a tree
_LARGE = 0.2  # of the pasted vehicles are the largest of many, and the others from nearby
_LARGEST_OF, _NEAREST_OF = 100, 6
_ENLARGED, _ENLARGED_OF = 0.6, 5  # of the wide crops; their vehicle is the largest of so many
_BUS, _LORRY = (2.2, 1.3), (3.2, 1.7)  # the most that a vehicle is made longer and wider
# The norm that gives a turned box: 1 takes its corners, and 2 the ellipse inside it.
_CORNERS, _ROUNDED = 1.0, 1.7


def draw_varied_mosaic(
    cameras: Sequence[Camera], side: int, random: np.random.Generator, enlarging: bool = False
) -> Example:
    """With `enlarging`, some show a large vehicle drawn out to the size of a lorry."""
    if random.random() < _UNDIVIDED:
        return _draw_crop(cameras, 2 * side, random, enlarging and random.random() < _ENLARGED)
    return crops.tile([_draw_crop(cameras, side, random) for _ in range(4)])


def _draw_crop(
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
    if enlarged or random.random() < crops.ON_VEHICLE:
        centre = centres(box) + random.uniform(-0.4, 0.4, 2) * side / stretch / (1 + enlarged)
    margin = np.minimum(0.45 * side / stretch, size / 2)
    centre = centre.clip(margin, size - margin)

    linear = _draw_transform(random) * stretch
    shift = side / 2 - linear @ centre
    picture = _warp(example.picture, linear, shift, (side, side), crops.PADDING)
    vehicles = turn_boxes(example.vehicles, linear, shift, _ROUNDED)
    doubtful = turn_boxes(example.doubtful, linear, shift, _CORNERS)
    vehicles = vehicles[crops.visible(vehicles, picture)[1] > 0]
    for _ in range(random.integers(crops.MOST_PASTED + 1) if camera.cutouts else 0):
        cutout = _draw_cutout(camera.cutouts, centre, random)
        vehicles = crops.paste(picture, np.zeros(2), vehicles, doubtful, [cutout], random)
    vehicles, doubtful = crops.cut_at_border(vehicles, doubtful, picture)
    return Example(crops.relight(picture, random), vehicles, doubtful)


def _draw_transform(random: np.random.Generator) -> np.ndarray:
    """(2, 2): a zoom, a stretch, and perhaps a mirror and a turn that keeps the roof on top."""
    zoom = random.uniform(-_ZOOM, _ZOOM) + random.uniform(-_STRETCH, _STRETCH) * np.array([1, -1])
    angle = random.uniform(-np.pi / 2, np.pi / 2) * (random.random() < _TURNED)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]) * np.exp(zoom) * (random.choice([-1, 1]), 1)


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
    """The upright boxes around the shapes in `boxes`, after x becomes `linear @ x + shift`."""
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
