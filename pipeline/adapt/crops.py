"""Training crops: small, full of vehicles, and with more of them pasted in.

A teacher that sees motion puts one box around vehicles that touch, so none of its trusted boxes
shows them. Pasting trusted vehicles against each other supplies that case with exact boxes.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.adapt.examples import Camera, Cutout, Example
from pipeline.adapt.links import centres
from pipeline.boxes.matching import box_area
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


def draw_mosaic(cameras: Sequence[Camera], side: int, random: np.random.Generator) -> Example:
    """Four crops in a square. In one alone, the network would learn to rely on a nearby border."""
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
    zoom = (
        random.uniform(-_ZOOM, _ZOOM) + random.uniform(-_STRETCH, _STRETCH) * np.array([1, -1]) / 2
    )
    extent = np.rint(side * np.exp(zoom)).astype(int)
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
    """The vehicles that count, and the doubtful boxes with the vehicles that nearly do."""
    vehicles, share = visible(vehicles, picture)
    nearly = (share > _IS_BACKGROUND) & (share < _COUNTS)
    return vehicles[share >= _COUNTS], np.concatenate([doubtful, vehicles[nearly]])


def visible(boxes: np.ndarray, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of each box that lies in the picture, and its share of the box."""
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
    """Draws one more vehicle, unless it would hide too much, and returns all their boxes."""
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
    shared = np.minimum(present[:, 2:], box[2:]) - np.maximum(present[:, :2], box[:2])
    hidden = shared.clip(0).prod(1) / np.minimum(box_area(present), box_area(box))
    if (last <= first).any() or (hidden > _MOST_HIDDEN).any():
        return vehicles
    (left, top), (right, bottom) = first - corner, last - corner
    pixels, opacity = (part[top:bottom, left:right] for part in (cutout.pixels, cutout.opacity))
    below = picture[first[1] : last[1], first[0] : last[0]]
    below[:] = opacity * pixels + (1 - opacity) * below
    return np.vstack([vehicles, box])


def relight(picture: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Another exposure, white balance, saturation and sharpness."""
    saturation = random.uniform(0.6, 1.4)
    mixing = saturation * np.eye(3) + (1 - saturation) / 3
    gains = random.uniform(0.75, 1.25) * random.uniform(0.95, 1.05, (3, 1))
    picture = cv2.transform(picture, np.c_[gains * mixing, np.full(3, random.uniform(-15, 15))])
    softness = random.uniform(-0.6, 0.6)
    return cv2.addWeighted(picture, 1 - softness, cv2.blur(picture, (3, 3)), softness, 0)
