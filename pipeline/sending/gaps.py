"""Measuring a way with memory at each gap between updates.

For each gap, a source of its own sends every such frame from each keyframe on. That takes under
three times the work of one stream, however many gaps there are.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.sending.memory import GapSizes
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec

# In frames. Each needs an encoder's memory, and sizes between them are interpolated.
GAPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512, 1024)


def gaps_below(key_interval: int, stride: int = 1) -> list[int]:
    """List the gaps to measure. From `key_interval` on, every update is a keyframe."""
    return sorted({1, *(stride * gap for gap in GAPS if stride * gap < key_interval)})


def updates_per_frame(key_interval: int) -> float:
    """Count what a `GapMeter` compresses for each frame, keyframes included."""
    return sum(-(-key_interval // gap) for gap in gaps_below(key_interval)) / key_interval


class GapMeter:
    """If few frames are known, more `phases` find more pairs: each starts a frame later."""

    def __init__(
        self, way: WaySpec, key_interval: int, gaps: Sequence[int], phases: int = 1
    ) -> None:
        self._way, self._key_interval, self._gaps, self._phases = way, key_interval, gaps, phases
        self._sources: dict[tuple[int, int], RoundTrip] = {}  # by gap and phase
        self._seen: set[int] = set()  # since the last keyframe
        self._key_size = np.nan

    def add(self, value: np.ndarray, index: int) -> np.ndarray:
        """Give the size of the frame's last keyframe, and then its own at each gap or NaN."""
        offset = index % self._key_interval
        if max(self._seen, default=index) not in range(index - offset, index):
            self._sources, self._seen = {}, set()
        sizes = np.full(len(self._gaps), np.nan)
        for row, gap in enumerate(self._gaps):
            if (phase := offset % gap) >= self._phases:
                continue
            if (gap, phase) not in self._sources:
                self._sources[gap, phase] = RoundTrip(self._way, self._key_interval)
            size = len(self._sources[gap, phase].compress(value, index))
            if not self._seen:
                self._key_size = size
            if index - gap in self._seen:
                sizes[row] = size
        self._seen.add(index)
        return np.append(self._key_size, sizes)


def mean_sizes(table: np.ndarray, gaps: Sequence[int], key_interval: int) -> GapSizes:
    """Average the (frames, 1 + gaps) results of a `GapMeter`, leaving out gaps with no pair."""
    key_size, measured = float(np.nanmean(table[:, 0])), ~np.isnan(table[:, 1:]).all(axis=0)
    if not measured.any():
        return GapSizes(np.array([1]), np.array([key_size]), key_size, key_interval)
    sizes = np.nanmean(table[:, 1:][:, measured], axis=0)
    return GapSizes(np.array(gaps)[measured], sizes, key_size, key_interval)


def with_window(single: GapSizes, lags: Sequence[int], stride: int) -> GapSizes:
    """Give the sizes of updates that also carry the frames at these lags, unless already sent."""
    if len(lags) == 1:
        return single
    gaps, sizes = stride * single.gaps, []
    for gap in gaps:
        carried = np.unique(np.mod(lags, gap))
        sizes.append(single.size(np.diff(carried, append=carried[0] + gap)).sum())
    key_size = single.key_size + single.size(np.diff(np.unique(lags))).sum()
    return GapSizes(gaps, np.array(sizes), float(key_size), single.key_interval)
