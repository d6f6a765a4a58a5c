"""The part of a camera's picture that counts: inside a kept polygon, and outside every ignored one.

A pixel or a box belongs where its centre does. Coordinates are pixels from the top left corner.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.errors import InputError

MAX_CORNERS = 1000

Polygon = Sequence[Sequence[float]]


class Region:
    """Holds the polygons to keep and to ignore. With none to keep, the whole frame is kept."""

    def __init__(self, keep: Sequence[Polygon] = (), ignore: Sequence[Polygon] = ()) -> None:
        self.kept = [np.array(polygon, np.float64) for polygon in keep]
        self.ignored = [np.array(polygon, np.float64) for polygon in ignore]

    def __bool__(self) -> bool:
        return bool(self.kept or self.ignored)

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        inside = np.full(np.broadcast_shapes(x.shape, y.shape), not self.kept)
        for polygon in self.kept:
            inside |= _in_polygon(polygon, x, y)
        for polygon in self.ignored:
            inside &= ~_in_polygon(polygon, x, y)
        return inside

    def mask(self, height: int, width: int) -> np.ndarray:
        """(height, width) booleans, true where a pixel counts."""
        return self.contains(np.arange(width) + 0.5, np.arange(height)[:, None] + 0.5)

    def keep(self, boxes: np.ndarray) -> np.ndarray:
        """The rows of (n, 4+) boxes that count."""
        return boxes[self.holds(boxes)]

    def holds(self, boxes: np.ndarray) -> np.ndarray:
        return self.contains((boxes[:, 0] + boxes[:, 2]) / 2, (boxes[:, 1] + boxes[:, 3]) / 2)

    def check(self, height: int, width: int, video: str) -> None:
        """Refuse a region that leaves nothing of a video, or a shape that misses its frame."""
        frame = f"the {width}×{height} frame of {video}"
        for polygon in (*self.kept, *self.ignored):
            (left, top), (right, bottom) = polygon.min(axis=0), polygon.max(axis=0)
            if min(right, bottom) <= 0 or max(right, bottom) <= 1 or left >= width or top >= height:
                raise InputError(
                    f"regions: the shape from ({left:g}, {top:g}) to ({right:g}, {bottom:g}) "
                    f"misses {frame}. Give it in pixels, under regions.videos if it is for "
                    "another video."
                )
        if self and not self.mask(height, width).any():
            raise InputError(f"regions: nothing is left of {frame}.")


def _in_polygon(corners: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether a ray to the right crosses an odd number of edges."""
    inside = np.zeros(np.broadcast_shapes(x.shape, y.shape), bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if y0 != y1:
            inside ^= ((y0 <= y) != (y1 <= y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def parse_polygons(value: Any, setting: str) -> list[Polygon]:
    """Read one shape or several, each [left, top, right, bottom] or corners [[x, y], ...]."""
    if value is None or value == []:
        return []
    is_one = _are_numbers(value) or (
        isinstance(value, list) and all(_are_numbers(item) and len(item) == 2 for item in value)
    )
    shapes = value if isinstance(value, list) and not is_one else [value]
    return [_polygon(shape, setting) for shape in shapes]


def _polygon(shape: Any, setting: str) -> Polygon:
    if _are_numbers(shape) and len(shape) == 4:
        left, top, right, bottom = shape
        if right <= left or bottom <= top:
            raise InputError(
                f"{setting}: the rectangle {shape} has no area. Give [left,top,right,bottom]."
            )
        return [[left, top], [right, top], [right, bottom], [left, bottom]]
    if _are_numbers(shape) and len(shape) % 2 == 0:  # As labelling tools list a polygon.
        shape = [shape[i : i + 2] for i in range(0, len(shape), 2)]
    is_corners = isinstance(shape, list) and all(_are_numbers(c) and len(c) == 2 for c in shape)
    if not is_corners or len(shape) < 3:
        raise InputError(
            f"{setting}: {str(shape)[:80]} is no shape. Give a rectangle as "
            "[left,top,right,bottom], or three or more corners as [[x,y],[x,y],[x,y]], in pixels."
        )
    if len(shape) > MAX_CORNERS:
        raise InputError(
            f"{setting}: a polygon has more than the limit of {MAX_CORNERS:,} corners."
        )
    if np.linalg.matrix_rank(np.subtract(shape, shape[0], dtype=float)) < 2:
        raise InputError(f"{setting}: the corners {str(shape)[:80]} are all on one line.")
    return shape


def _are_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(
        type(item) in (int, float) and abs(item) < 1e9 for item in value
    )
