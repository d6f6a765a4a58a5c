"""The size of the update that each frame would be, in bytes, or NaN where it is not known."""

from collections.abc import Sequence

import numpy as np

from pipeline.tasks.clip import Clip, box_counts


def own_sizes(stated: np.ndarray, clip: Clip, needs: str) -> np.ndarray:
    """A task states one size for each frame or for each known frame. Of any others, the mean."""
    if needs == "masks":
        assert clip.masks
        known = clip.masks.measured
    else:
        known = ~np.isnan(box_counts(clip.boxes or []))
    stated, sizes = np.asarray(stated), np.full(clip.frames, np.nan)
    if len(stated) == clip.frames:
        stated = stated[known]
    sizes[known] = stated if len(stated) == known.sum() else stated.mean()
    return sizes


def window_sizes(sizes: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """With the frames at these lags. One that is not known counts as much as the newest."""
    total = np.zeros(len(sizes))
    for lag in lags:
        earlier = np.concatenate([np.full(lag, np.nan), sizes])[: len(sizes)]
        total += np.where(np.isnan(earlier + sizes), sizes, earlier)
    return total
