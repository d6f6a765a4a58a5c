"""The size of the update that each frame would be, in bytes, or NaN where it is not known."""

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
