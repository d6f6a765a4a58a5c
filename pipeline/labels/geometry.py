"""From the four numbers and the angle that a file gives a box, to its upright corners."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from pipeline.labels.records import LabelOptions

FEWEST_ROWS = 10  # to judge by
CORNERS = ("left", "top", "right", "bottom")
SIZED = ("left", "top", "width", "height")
CENTRED = ("cx", "cy", "width", "height")


def geometry(roles: Collection[str]) -> tuple[str, ...]:
    """The four roles that give the box, or none."""
    # Corners come first, as a width and a height beside them are often the image's.
    return next((sides for sides in (CORNERS, SIZED, CENTRED) if set(sides) <= set(roles)), ())


def corners(sides: Sequence[str], values: np.ndarray) -> np.ndarray:
    """Left, top, right and bottom, from (n, 4) values in one of the geometries."""
    first, second = values[:, :2], values[:, 2:]
    with np.errstate(over="ignore"):  # Such a box is refused.
        if sides == CENTRED:
            return np.hstack([first - second / 2, first + second / 2])
        return values if sides == CORNERS else np.hstack([first, first + second])


def like_corners(values: np.ndarray) -> tuple[bool, bool]:
    """Whether the sizes in (n, 4) places and sizes could be far corners, and whether they seem so.

    A far corner lies beyond the near one, and follows it about.
    """
    places, sizes = values[:, :2], values[:, 2:]
    if len(values) < FEWEST_ROWS or (sizes >= places).all(axis=1).mean() < 0.98:
        return False, False
    return True, bool((sizes - places).std(axis=0).sum() < sizes.std(axis=0).sum())


def turned(
    path: Path, boxes: np.ndarray, angles: np.ndarray, options: LabelOptions, usual: str | None
) -> tuple[np.ndarray, list[str]]:
    """The upright (n, 4) boxes around those turned by (n,) angles, and what was assumed.

    `usual` is the unit that the format gives its angles, if it has one.
    """
    unit = usual if options.rotation == "auto" else options.rotation
    setting, warnings = options.name("rotation"), []
    if options.rotation == "auto" and angles.any():
        taken = f"turned by that many {unit}, as in CVAT" if unit else "taken as upright"
        warnings.append(
            f"{path}: {np.count_nonzero(angles):,} boxes have an angle, and are {taken}. Set "
            f"{setting} to degrees or radians to score the upright box around each turned one, "
            "or to ignore to keep them as stored."
        )
    if unit in (None, "ignore"):
        return boxes, warnings
    radians = (np.radians(angles) if unit == "degrees" else angles)[:, None]
    centres, halves = (boxes[:, :2] + boxes[:, 2:]) / 2, (boxes[:, 2:] - boxes[:, :2]) / 2
    reach = halves * abs(np.cos(radians)) + halves[:, ::-1] * abs(np.sin(radians))
    return np.where(radians, np.hstack([centres - reach, centres + reach]), boxes), warnings
