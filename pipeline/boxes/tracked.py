"""An update that also says how fast its objects move."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import InputError


class Tracked(NamedTuple):
    """`motion` is (n, 4): the centre of each object whose velocity is known, and that velocity.

    They are in pixels, and in pixels per extracted frame.
    """

    value: np.ndarray  # the mask, or the boxes
    motion: np.ndarray


def checked_motion(motion: Any) -> np.ndarray:
    array = np.asarray(motion)
    if array.shape[1:] != (4,) or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError("`motion` has to be an (n, 4) array of finite numbers: x, y, vx and vy")
    return array.astype(float)


def motion_of(boxes: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Give `Tracked.motion` for (n, 4+) boxes and (n, 2) velocities, leaving out those of NaN."""
    centres = (boxes[:, :2] + boxes[:, 2:4]) / 2
    return np.hstack([centres, velocities])[~np.isnan(velocities[:, 0])]


def velocities_in(boxes: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Give each box the velocity of the centre nearest its own, or NaN if none is inside it."""
    if not len(motion):
        return np.full((len(boxes), 2), np.nan)
    centres, reach = (boxes[:, :2] + boxes[:, 2:4]) / 2, (boxes[:, 2:4] - boxes[:, :2]) / 2 + 1e-9
    across, down = (np.abs(motion[:, i] - centres[:, i, None]) / reach[:, i, None] for i in (0, 1))
    distances = np.maximum(across, down)
    is_inside = distances.min(axis=1, keepdims=True) <= 1
    return np.where(is_inside, motion[distances.argmin(axis=1), 2:], np.nan)
