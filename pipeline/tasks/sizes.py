"""The size of the update that each frame would be, in bytes, or NaN where it is not known."""

from collections.abc import Sequence

import numpy as np

from pipeline.tasks.base import Measurement
from pipeline.tasks.clip import Clip, box_counts


def stated_sizes(result: Measurement, clips: Sequence[Clip], place: int, needs: str) -> np.ndarray:
    """Give the sizes that the task states for the clip at that place.

    It may state one for each frame, or for each known frame. Otherwise their mean serves for all.
    """
    by_clip, clip = result.update_bytes or result.feature_bytes, clips[place]
    stated = np.asarray(by_clip[place]) if len(by_clip) == len(clips) else np.concatenate(by_clip)
    if needs == "masks":
        assert clip.masks
        known = clip.masks.measured
    else:
        known = ~np.isnan(box_counts(clip.boxes or []))
    sizes = np.full(clip.frames, np.nan)
    if len(stated) == clip.frames:
        stated = stated[known]
    sizes[known] = stated if len(stated) == known.sum() else stated.mean()
    return sizes


def window_sizes(sizes: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Add up the frames at these lags. One that is not known counts as much as the newest."""
    total = np.zeros(len(sizes))
    for lag in lags:
        earlier = np.concatenate([np.full(lag, np.nan), sizes])[: len(sizes)]
        total += np.where(np.isnan(earlier + sizes), sizes, earlier)
    return total
