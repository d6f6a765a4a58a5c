"""Model-labelled frames, and the vehicles that can be cut out of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.adapt.links import centres, sides
from pipeline.opencv import import_cv2

cv2 = import_cv2()

_LEAST_CHANGE = 20  # out of 255
_LEAST_FILL = 0.4
_FRINGE = 2  # pixels
_PLACE = 3  # typical sides: vehicles in one square of this side are in the same place
_RARE = 0.05  # of a common kind's count: a kind with fewer is drawn less than the others


@dataclass(frozen=True)
class Cutout:
    pixels: np.ndarray  # (height, width, 3), with a fringe around the box
    opacity: np.ndarray  # (height, width, 1)
    box: np.ndarray  # in `pixels`
    place: np.ndarray  # its centre in the frame that it came from


@dataclass(frozen=True)
class Example:
    picture: np.ndarray
    vehicles: np.ndarray  # (n, 4)
    doubtful: np.ndarray  # (n, 4): neither vehicle nor background


@dataclass(frozen=True)
class Camera:
    examples: list[Example]
    cutouts: list[Cutout]

    def draw_vehicle(self, random: np.random.Generator) -> tuple[Example, np.ndarray]:
        """One with its frame. Rare places and sizes come up far more often than they occur."""
        vehicles, chances = self._chances
        return vehicles[np.searchsorted(chances, random.uniform(0, chances[-1]))]

    @cached_property
    def _chances(self) -> tuple[list[tuple[Example, np.ndarray]], np.ndarray]:
        vehicles = [(example, box) for example in self.examples for box in example.vehicles]
        boxes = np.array([box for _, box in vehicles])
        typical = np.median(sides(boxes))
        kinds = np.c_[centres(boxes) // (_PLACE * typical), np.log2(sides(boxes) / typical).round()]
        _, kind, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
        alike = counts[kind.ravel()]
        return vehicles, np.cumsum(1 / (alike + _RARE * np.median(alike)))


def cut_out(example: Example, background: np.ndarray, box: np.ndarray) -> Cutout | None:
    """The convex outline of what differs from the background, if it fills the box."""
    start = np.maximum(np.floor(box[:2]).astype(int) - _FRINGE, 0)
    end = np.ceil(box[2:]).astype(int) + _FRINGE
    window = np.s_[start[1] : end[1], start[0] : end[0]]
    pixels = example.picture[window]
    changed = cv2.absdiff(pixels, background[window]).max(2) > _LEAST_CHANGE
    inner = np.argwhere(changed[_FRINGE:-_FRINGE, _FRINGE:-_FRINGE])[:, ::-1] + _FRINGE
    if len(inner) <= _LEAST_FILL * np.prod(box[2:] - box[:2]):
        return None
    outline = cv2.convexHull(inner.astype(np.int32))
    solid = cv2.fillConvexPoly(np.zeros(changed.shape, np.float32), outline, 1.0)
    opacity = np.minimum(1.5 * cv2.blur(solid, (3, 3)), 1)
    return Cutout(pixels, opacity[..., None], box - np.tile(start, 2), centres(box))
