"""Which frames the teacher sees: short runs, spread evenly over the footage."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pipeline.sources.video import Video

T = TypeVar("T")

RUN_FRAMES, LEAST_RUN_FRAMES = 60, 8
# Frames a second. More would show the same vehicles in the same places again.
_RATE = 7


@dataclass(frozen=True)
class TrainingFootage:
    """A camera's video, and those of its frames that may be trained on."""

    video: Video
    allowed: range

    @property
    def frames(self) -> range:
        """The allowed frames, thinned to a rate at which vehicles visibly move."""
        return self.allowed[:: max(1, round((self.video.fps or 0) / self.allowed.step / _RATE))]

    def runs(self, most_frames: int) -> list[range]:
        """No run spans a hole in time."""
        frames = self.frames
        cuts = [0, *np.searchsorted(frames, self.video.breaks).tolist(), len(frames)]
        length = min(RUN_FRAMES, most_frames)
        runs = [
            frames[start : min(start + length, end)]
            for first, end in pairwise(cuts)
            for start in range(first, end - LEAST_RUN_FRAMES + 1, length)
        ]
        return spread(runs, most_frames // length)

    def around(self, run: range, span: int, count: int) -> range:
        """Pick up to `count` of the `span` frames nearest to a run. Nearby runs share most."""
        frames = self.frames
        grid = frames[:: -(-min(span, len(frames)) // count)]
        first = (run[len(run) // 2] - grid.start) // grid.step - count // 2
        return grid[max(0, min(first, len(grid) - count)) :][:count]


def spread(items: Sequence[T], count: int) -> list[T]:
    """Pick the middle item of each of `count` equal parts, or all if there are fewer."""
    count = min(count, len(items))
    return [items[(2 * part + 1) * len(items) // (2 * count)] for part in range(count)]
