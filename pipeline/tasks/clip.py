"""One video as the tasks see it: what the models made of it, and what people labelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.boxes.frames import BoxesByFrame, unbroken_frames
from pipeline.curves.training import first_target, training_count
from pipeline.features.store import BOX_BYTES, PackedMasks, VideoMasks
from pipeline.regions import Region
from pipeline.settings.training import Training


@dataclass(frozen=True, eq=False)
class Clip:
    """Indices count extracted frames. `masks` and `boxes` are None if no task needed their model.

    `boxes`, `labels` and `ignored` have an (n, 5) array for each frame, or None at a hole.
    """

    name: str
    frames: int
    height: int
    width: int
    held_out: int  # the first frame that nothing may be fitted to
    breaks: tuple[int, ...] = ()  # the frames that follow a hole in time
    masks: VideoMasks | None = None
    boxes: BoxesByFrame | None = None
    labels: BoxesByFrame | None = None
    ignored: BoxesByFrame | None = None  # where the labels excuse a box that matches none of them
    mask_labels: PackedMasks | None = None  # people's masks, `measured` where there are any
    region: Region | None = None  # the part of the picture that counts, if not all
    motion: BoxesByFrame | None = None  # each frame's `Tracked.motion`, if speeds were sent
    original: "Clip | None" = None  # as the camera had it, if a way of sending has changed it

    @cached_property
    def unbroken(self) -> np.ndarray:
        """Count the frames before each one, since the start or the last hole in time."""
        return unbroken_frames(self.frames, self.breaks)

    def has_labels(self, kind: str) -> bool:
        """Tell whether people gave `masks`, or `boxes`, for any frame."""
        if kind == "masks":
            return bool(self.mask_labels and self.mask_labels.measured.any())
        return any(boxes is not None for boxes in self.labels or ())


def first_held_out(frames: int, max_age: int, stride: int, training: Training) -> int:
    """Give the start of a video's held-out period, which is the same for every task and model."""
    first = min(first_target(max_age, stride, training), frames)
    return first + training_count(frames - first, training)


def box_counts(boxes: BoxesByFrame) -> np.ndarray:
    """Count the boxes of each frame, with NaN at a hole."""
    return np.array([np.nan if found is None else len(found) for found in boxes], float)


def box_bytes(boxes: BoxesByFrame) -> np.ndarray:
    """Give the size of each frame's boxes as five float32 each, or 0 at a hole."""
    return BOX_BYTES * np.nan_to_num(box_counts(boxes)).astype(int)


def window_sizes(sizes: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Add up the sizes of the frames at these lags. An unknown one counts as the newest does."""
    total = np.zeros(len(sizes))
    for lag in lags:
        earlier = np.concatenate([np.full(lag, np.nan), sizes])[: len(sizes)]
        total += np.where(np.isnan(earlier + sizes), sizes, earlier)
    return total
