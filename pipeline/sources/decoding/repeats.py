"""Pictures that come more than once, found from how much of each frame differs from the last.

A repeat that was compressed again is not an exact copy, so only clear differences count. An empty
road is no repeat: a frame is one only if the frames around it move.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_COMPARED_PIXELS = 160 * 120
_CLEAR = 20  # grey levels
_FEWEST_PIXELS = 8
_STILL = 0.1  # of the change nearby
_LONGEST_RUN = 6  # unless nearly every picture lasts longer, as at one a second
_LEAST_SHARE = 0.1
_FEWEST_RUNS = 10
_NEARBY = 30  # frames
_TELLING_VALUES, _TELLING_FRAMES = 12, 300  # With fewer, two videos may agree by chance.
_SAME_MOTION = 0.9  # a correlation


class Changes:
    """Counts the pixels that have changed at each frame, on a coarse grid."""

    def __init__(self) -> None:
        self._counts = array("I")
        self._first = self._last = np.empty((0, 0), np.int16)

    def add(self, grey: np.ndarray) -> None:
        step = math.ceil(math.sqrt(grey.size / _COMPARED_PIXELS))
        picture = grey[::step, ::step].astype(np.int16)
        self._counts.append(difference(self._last, picture) if self._counts else 0)
        self._first, self._last = self._first if self._first.size else picture, picture

    @property
    def counts(self) -> np.ndarray:
        return np.array(self._counts, np.int32)

    @property
    def ends(self) -> np.ndarray:
        """The first and the last picture on that grid."""
        return np.stack([self._first, np.resize(self._last, self._first.shape)])


class Repeats(NamedTuple):
    times: float  # that a picture comes, on average
    first: int
    last: int


def difference(before: np.ndarray, after: np.ndarray) -> int:
    if before.shape != after.shape:
        return after.size
    return int(np.count_nonzero(np.abs(after - before) > _CLEAR))


def at_step(changes: np.ndarray, step: int) -> np.ndarray:
    """Estimate the changes between every `step`-th frame and the next such frame."""
    return np.diff(np.cumsum(changes)[::step], prepend=changes[0])


def find_repeats(changes: np.ndarray) -> Repeats | None:
    new = _new_pictures(changes)
    runs = np.diff(new)
    if len(runs) < _FEWEST_RUNS:
        return None
    usual = np.median(runs)
    is_regular = np.mean(abs(runs - usual) <= 1) > 0.8
    counts = runs <= max(_LONGEST_RUN, usual + 1 if is_regular else 0)
    # Something faint or slow shows in only some frames, so the picture between has to stand still.
    around = np.minimum(changes[new[:-1]], changes[new[1:]])
    between = np.cumsum(changes)[new[1:] - 1] - np.cumsum(changes)[new[:-1]]
    repeated = np.flatnonzero(counts & (runs > 1) & (between <= _STILL * around * (runs - 1)))
    if len(repeated) < _FEWEST_RUNS:
        return None
    # Judged over the stretch that has them, which may be a small part of the recording.
    stretch = slice(repeated[0], repeated[-1] + 1)
    runs = runs[stretch][counts[stretch]]
    if len(repeated) < _LEAST_SHARE * len(runs):
        return None
    return Repeats(float(runs.mean()), int(new[repeated[0]]), int(new[repeated[-1] + 1]))


def find_freezes(changes: np.ndarray) -> list[range]:
    """Find where traffic stops dead and then leaps, as when one picture fills a hole."""
    new, freezes = _new_pictures(changes), []
    for at in np.flatnonzero(np.diff(new) > _LONGEST_RUN):
        start, stop = new[at], new[at + 1]
        before, after = changes[max(start - 2, 0) : start + 1], changes[stop + 1 : stop + 4]
        least = min(before.min(), after.min()) if len(after) else 0
        is_still = changes[start + 1 : stop].mean() < _STILL * least / 5
        if least >= _FEWEST_PIXELS and is_still and changes[stop] > 1.5 * after.mean():
            freezes.append(range(start, stop))
    return freezes


def is_leap(before: np.ndarray, change: int, after: np.ndarray) -> bool:
    """Whether far more changes at one frame than at any of those around it."""
    nearby = np.concatenate([before[-_NEARBY:], after[:_NEARBY]])
    return bool(change > 2 * nearby.max() + 2 * _FEWEST_PIXELS)


def find_twins(changes: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Map each video that is a piece of another, or the same in another form, to that other."""
    by_length: defaultdict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for name, counts in changes.items():
        if len(np.unique(counts)) >= _TELLING_VALUES:
            by_length[len(counts)][name] = counts[1:]
    twins: dict[str, str] = {}
    longer: dict[str, bytes] = {}
    for length, alike in sorted(by_length.items(), reverse=True):
        content = {name: counts.tobytes() for name, counts in alike.items()}
        twins |= {a: b for a, piece in content.items() for b in longer if piece in longer[b]}
        longer |= content
        if len(names := list(alike)) > 1 and length >= _TELLING_FRAMES:
            # By rank, or a few keyframes at the same places would decide it.
            ranks = [np.searchsorted(np.sort(counts), counts) for counts in alike.values()]
            pairs = np.argwhere(np.tril(np.corrcoef(ranks), -1) > _SAME_MOTION)
            twins |= {names[later]: names[earlier] for later, earlier in pairs}
    return twins


def _new_pictures(changes: np.ndarray) -> np.ndarray:
    """The frames at which something clearly moves."""
    padded = np.pad(changes, _LONGEST_RUN)
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * _LONGEST_RUN + 1).max(axis=1)
    floor = max(_FEWEST_PIXELS, _STILL * np.quantile(changes, 0.95))
    return np.flatnonzero((changes >= floor) & (changes > _STILL * nearby))
