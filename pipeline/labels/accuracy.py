"""How well a detector's boxes agree with labels, matched one to one at an IoU of 0.5."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from pipeline.boxes.matching import box_iou, compare

Frames = Sequence[np.ndarray | None]

_FARTHEST_SHIFT = 5
_SHIFT_FRAMES = 60  # the most that each shift is scored on
_CLEAR_GAIN = 0.05  # of mean IoU, from 0 to 1


class AccuracyRow(NamedTuple):
    """A row of data/accuracy.csv. `labelled` and `found` are means per frame."""

    video: str
    frames: int
    labelled: float
    found: float
    precision: float
    recall: float
    f1: float
    count_mae: float


@dataclass(frozen=True)
class Accuracy:
    """Totals over the frames that have both labels and a detector's answer. Adding pools them."""

    frames: int = 0
    hits: int = 0
    missed: int = 0
    false: int = 0
    count_error: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def labelled(self) -> float:
        return self._per_frame(self.hits + self.missed)

    @property
    def found(self) -> float:
        return self._per_frame(self.hits + self.false)

    @property
    def count_mae(self) -> float:
        return self._per_frame(self.count_error)

    @property
    def precision(self) -> float:
        return self._share(self.hits, self.false)

    @property
    def recall(self) -> float:
        return self._share(self.hits, self.missed)

    @property
    def f1(self) -> float:
        return self._share(2 * self.hits, self.missed + self.false)

    def row(self, video: str) -> AccuracyRow:
        return AccuracyRow(video, *(getattr(self, name) for name in AccuracyRow._fields[1:]))

    def _per_frame(self, total: int) -> float:
        return total / self.frames if self.frames else math.nan

    def _share(self, right: int, wrong: int) -> float:
        """Divide. For 0 of 0, the share is 1 if an empty road was seen as empty, or else 0."""
        if right + wrong:
            return right / (right + wrong)
        return float(not self.missed + self.false) if self.frames else math.nan


def score(found: Frames, labelled: Frames, ignored: Frames | None = None) -> Accuracy:
    """Match the boxes frame by frame, leaving out those where `found` or `labelled` is None."""
    totals = np.zeros(5, np.int64)
    for boxes, truth, excuses in zip(found, labelled, ignored or [None] * len(found), strict=True):
        if boxes is not None and truth is not None:
            frame = compare(boxes, truth, excuses)
            missed, false = int(frame.missed.sum()), int(frame.false.sum())
            totals += 1, len(truth) - missed, missed, false, abs(missed - false)
    return Accuracy(*totals.tolist())


def better_shift(found: Frames, labelled: Frames) -> tuple[int, float, float] | None:
    """By how many frames the labels should move later, if that clearly fits the detector better.

    Also the fit as they are and once moved: the mean IoU of a label with its nearest box, which
    sees a shift too small to change the F1. Every shift is scored on the same labels.
    """
    reach = min(_FARTHEST_SHIFT, len(found) // 4)
    shifts = range(-reach, reach + 1)
    usable = [
        frame
        for frame in range(reach, len(found) - reach)
        if (truth := labelled[frame]) is not None and len(truth)
        if all(found[frame + shift] is not None for shift in shifts)
    ]
    if len(usable) < 5:
        return None
    fits = np.array(
        [
            [_fit(found[frame + shift], labelled[frame]) for shift in shifts]
            for frame in usable[:: -(-len(usable) // _SHIFT_FRAMES)]
        ]
    )
    best = int(fits.mean(axis=0).argmax())
    gains = fits[:, best] - fits[:, reach]
    if gains.mean() < max(_CLEAR_GAIN, 4 * gains.std(ddof=1) / math.sqrt(len(gains))):
        return None
    return shifts[best], float(fits[:, reach].mean()), float(fits[:, best].mean())


def _fit(found: np.ndarray | None, labelled: np.ndarray | None) -> float:
    assert found is not None and labelled is not None
    return float(box_iou(labelled, found).max(axis=1, initial=0).mean())
