"""A box that is turned about its centre stands for the upright box around it."""

from pathlib import Path

import numpy as np

from pipeline.labels.records import LabelOptions


def turned(
    path: Path, boxes: np.ndarray, angles: np.ndarray, options: LabelOptions, usual: str | None
) -> tuple[np.ndarray, list[str]]:
    """The (n, 4) corners after turning by (n,) angles, and a warning of whatever was assumed.

    `usual` is the unit that the format gives its angles, if it has one.
    """
    unit = usual if options.rotation == "auto" else options.rotation
    setting = options.name("rotation")
    warnings = []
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
