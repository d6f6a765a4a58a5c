"""Which of a video's frames the segmenter runs on: a prefix of one order, so that samples nest.

1. Windows of a sparse ruler, each with a pair at every age, scattered evenly until they join up.
2. Frames for any age that a short video's part of the ruler lacks.
3. Shifted copies of the ruler, a mark at a time in all periods, so that no stretch outweighs
   another. Pairs grow with the square of the frames.
4. The same for the other frames of each slot.

Each section of the video has a random shift of its own. Every pair of an age is then about equally
likely, and a scene that repeats in step with the ruler cannot show each age just one of its phases.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pipeline.errors import InputError
from pipeline.sampling.rulers import Ruler, sparse_ruler
from pipeline.sources.video import Video

# A border between sections loses under half a period's pairs.
SECTION_PERIODS, MOST_SECTIONS = 8, 16
SPREAD_PARTS = 3
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Order:
    """The first `least` of `frames` hold a pair at every age and reach each third of the video."""

    frames: np.ndarray
    least: int


@dataclass(frozen=True)
class Sample:
    """At most `share` of each video's frames, with pairs at 1 to `max_age` slots of `stride`."""

    share: float
    max_age: int
    stride: int
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError(f"sampling.share={self.share}: it must be above 0 and at most 1")
        if self.max_age < 1 or self.stride < 1:
            raise InputError(f"a sample needs max_age and stride of 1 or more, not {self}")

    def measured(self, video: Video, frames: range) -> np.ndarray:
        """A boolean for each of `frames`, the numbers of the frames that are extracted."""
        measured = np.zeros(len(frames), bool)
        measured[self._order(video, frames).frames[: budget(self.share, len(frames))]] = True
        return measured

    def least_share(self, video: Video, frames: range) -> float:
        """Give the least share that `check` accepts for this video, rounded up to two digits."""
        least = self._order(video, frames).least
        return float(Context(2, ROUND_CEILING).divide(least, len(frames)))

    def check(self, videos: Iterable[tuple[Video, range]]) -> None:
        """Refuse a share that is too small for any video, naming one that does for all."""
        short = [
            (self.least_share(video, frames), video.name, len(frames))
            for video, frames in videos
            if budget(self.share, len(frames)) < self._order(video, frames).least
        ]
        if short:
            least, name, count = max(short)
            raise InputError(
                f"sampling.share={self.share:g} is {budget(self.share, count):,} of the {count:,} "
                f"frames of {name}, too few to spread over it with a pair at each of "
                f"{self.max_age} ages. The least that would do is sampling.share={least:g}; "
                "a lower max_age or more footage needs less."
            )

    def _order(self, video: Video, frames: range) -> Order:
        return _order(video.breaks, frames, self.max_age, self.stride, self.seed)


def budget(share: float, frames: int) -> int:
    # 0.29 of 100 frames is 29, though the product falls just short.
    return math.floor(share * frames * (1 + 1e-12))


@lru_cache(maxsize=256)
def _order(breaks: tuple[int, ...], frames: range, max_age: int, stride: int, seed: int) -> Order:
    """The order does not depend on the video's name, on other videos, or on its being at hand."""
    rng = np.random.default_rng([seed, len(frames)])
    indices = set(np.searchsorted(frames, breaks).tolist()) - {0, len(frames)}
    return measuring_order(len(frames), max_age, stride, rng, sorted(indices))


def measuring_order(
    frames: int, max_age: int, stride: int, rng: np.random.Generator, breaks: Sequence[int] = ()
) -> Order:
    """`stride` is the frames in a slot, and no pair spans one of the `breaks`."""
    ruler, lags = sparse_ruler(max_age), stride * np.arange(1, max_age + 1)
    stretch = np.searchsorted(breaks, np.arange(frames), side="right")
    sections = _sections(frames, breaks, SECTION_PERIODS * ruler.period * stride)
    phase, mark, period = np.concatenate([_lay(ruler, n, stride, rng) for n in sections], axis=1)
    period += np.repeat(np.arange(len(sections)), sections) * (period.max() + 2)

    # A window runs on into the next period, whose first marks are due with whichever comes first.
    periods, period = np.unique(period, return_inverse=True)
    turns = _scattered(len(periods), rng)
    follows = np.diff(periods, prepend=-2) == 1
    shared = (mark < ruler.window - len(ruler.marks)) & follows[period]
    turn = np.where(shared, np.minimum(turns[period], turns[period - 1]), turns[period])
    layer = np.where(mark < min(ruler.window, len(ruler.marks)), 0, mark)
    order = np.lexsort((turn, layer, phase))

    base = order[: np.count_nonzero((phase == 0) & (layer == 0))]
    base = _completed(base, lags, stretch, rng)
    order = np.concatenate([base, order[~np.isin(order, base)]])
    return Order(order, _least(order, len(base), lags, stretch))


def _sections(frames: int, breaks: Sequence[int], shortest: int) -> list[int]:
    """Cut each stretch between breaks into sections, and give their lengths."""
    lengths = []
    for start, stop in pairwise([0, *breaks, frames]):
        count = min(max((stop - start) // shortest, 1), MOST_SECTIONS)
        lengths += np.diff(np.arange(count + 1) * (stop - start) // count).tolist()
    return lengths


def _lay(ruler: Ruler, frames: int, stride: int, rng: np.random.Generator) -> np.ndarray:
    """For each frame of a section, the turns of its place in the slot and of its slot in the
    period, and the number of its period."""
    slot, phase = np.divmod(np.arange(frames), stride)
    period, place = np.divmod(slot + rng.integers(ruler.period), ruler.period)
    shifts = np.concatenate([[0], 1 + rng.permutation(ruler.period - 1)])
    copies = (shifts[:, None] + ruler.marks) % ruler.period
    _, first_met = np.unique(copies, return_index=True)
    return np.stack([rng.permutation(stride)[phase], first_met[place], period])


def _scattered(count: int, rng: np.random.Generator) -> np.ndarray:
    """A turn for each of `count` places in a row, such that the first few are always spread out."""
    # No gap between n multiples of the golden ratio is as long as 2/n, so each place is met.
    visits = (rng.random() + _GOLDEN * np.arange(3 * count)) % 1 * count
    return np.unique(visits.astype(int), return_index=True)[1]


def _completed(
    base: np.ndarray, lags: np.ndarray, stretch: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    taken = np.zeros(len(stretch), bool)
    taken[base] = True
    for lag in lags[::-1]:
        if taken[_partnered(base, lag, stretch) + lag].any():
            continue
        starts = _partnered(np.arange(len(stretch)), lag, stretch)
        if len(starts):
            half_there = starts[taken[starts] | taken[starts + lag]]
            pair = rng.choice(half_there if len(half_there) else starts) + np.array([0, lag])
            base = np.concatenate([base, pair[~taken[pair]]])
            taken[pair] = True
    return base


def _least(order: np.ndarray, complete: int, lags: np.ndarray, stretch: np.ndarray) -> int:
    """Count the frames that reach each third of the video, and each age that it has a pair at."""
    turn = np.argsort(order)
    needed = [part.min() for part in np.array_split(turn, min(SPREAD_PARTS, len(turn)))]
    for lag in lags:
        if len(starts := _partnered(order[:complete], lag, stretch)):
            needed.append(np.maximum(turn[starts], turn[starts + lag]).min())
    return int(max(needed)) + 1


def _partnered(frames: np.ndarray, lag: int, stretch: np.ndarray) -> np.ndarray:
    """Those of `frames` that the video follows for another `lag` without a break."""
    frames = frames[frames + lag < len(stretch)]
    return frames[stretch[frames] == stretch[frames + lag]]
