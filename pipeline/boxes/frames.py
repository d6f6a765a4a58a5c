"""The boxes of many frames, laid end to end so that they can be moved and scored at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pipeline.errors import InputError

MAX_BOXES = 1000  # in one frame

# An (n, 4+) array for each frame, or None where nothing is known of the frame.
BoxesByFrame = Sequence[np.ndarray | None]


@dataclass(frozen=True)
class FrameBoxes:
    corners: np.ndarray  # (boxes, 4)
    offsets: np.ndarray  # (frames + 1,) where each frame's boxes start
    known: np.ndarray  # (frames,) false at a hole

    @classmethod
    def of(cls, frames: BoxesByFrame) -> Self:
        counts = [0 if boxes is None else len(boxes) for boxes in frames]
        if max(counts, default=0) > MAX_BOXES:
            raise InputError(
                f"frame {np.argmax(counts):,} (from 0) has {max(counts):,} boxes, over the limit "
                f"of {MAX_BOXES:,}; keep fewer classes or only the confident boxes"
            )
        rows = [boxes[:, :4] for boxes in frames if boxes is not None and len(boxes)]
        known = np.array([boxes is not None for boxes in frames], bool)
        return cls(np.concatenate([np.empty((0, 4)), *rows]), np.cumsum([0, *counts]), known)

    def __len__(self) -> int:
        return len(self.known)

    def rows(self, frame: int) -> slice:
        return slice(self.offsets[frame], self.offsets[frame + 1])

    def counts(self, frames: np.ndarray) -> np.ndarray:
        return self.offsets[frames + 1] - self.offsets[frames]

    @cached_property
    def left_to_right(self) -> np.ndarray:
        """Give `corners` with the boxes of each frame sorted by their left side."""
        frame = np.repeat(np.arange(len(self)), np.diff(self.offsets))
        return self.corners[np.lexsort((self.corners[:, 0], frame))]

    def padded(self, frames: np.ndarray) -> np.ndarray:
        """Give these frames' boxes as (frames, most boxes, 4), padded with boxes of no area."""
        counts = self.counts(frames)
        places = np.arange(max(counts.max(initial=0), 1))
        real = places < counts[:, None]
        padded = np.zeros((*real.shape, 4))
        padded[real] = self.corners[(self.offsets[frames, None] + places)[real]]
        return padded


def unbroken_frames(frames: int, breaks: Sequence[int]) -> np.ndarray:
    """Count the frames before each one, since the start or the last hole in time."""
    starts, indices = np.array([0, *sorted(breaks)]), np.arange(frames)
    return indices - starts[np.searchsorted(starts, indices, side="right") - 1]
