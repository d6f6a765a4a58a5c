"""A recorded link: the bytes that it could deliver at each moment. It repeats when it ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike


class RecordedLink(NamedTuple):
    """What an answer says of a trace."""

    reading: str  # which file it is, and how it was read
    seconds: float
    mean_rate: float  # bits a second
    longest_outage: float  # seconds
    mean_delay: float  # seconds
    cameras_at_mean_rate: int | None  # that meet the targets, if there are any


@dataclass(frozen=True, eq=False)
class Trace:
    """The rate is constant within each step. What a step could carry and does not is lost."""

    times: np.ndarray  # (steps + 1,) seconds, from 0
    carried: np.ndarray  # (steps + 1,) bytes that could be delivered by each time
    delays: np.ndarray  # (steps,) seconds, for an update that ends in the step
    longest_outage: float = 0.0  # seconds
    reading: str = ""  # says which file this is, and how it was read

    @classmethod
    def of(
        cls,
        seconds: ArrayLike,
        sizes: ArrayLike,
        delays: ArrayLike = 0.0,
        after_break: ArrayLike = False,
    ) -> Self:
        """Join steps of these lengths and bytes. An outage ends at a break in the recording."""
        seconds, sizes, delays = np.broadcast_arrays(*np.atleast_1d(seconds, sizes, delays))
        silent = sizes == 0
        outages = np.bincount(np.cumsum(~silent | np.asarray(after_break)), seconds * silent)
        times, carried = (np.append(0.0, np.cumsum(each)) for each in (seconds, sizes))
        return cls(times, carried, delays.astype(float), float(outages.max()))

    @classmethod
    def steady(cls, bits_a_second: float) -> Self:
        return cls.of(1.0, bits_a_second / 8)

    @property
    def seconds(self) -> float:
        return float(self.times[-1])

    @property
    def rate(self) -> float:
        """The mean, in bits a second."""
        return 8 * float(self.carried[-1]) / self.seconds

    def facts(self, cameras_at_mean_rate: int | None) -> RecordedLink:
        delay = float(np.average(self.delays, weights=np.diff(self.times)))
        facts = self.reading, self.seconds, self.rate, self.longest_outage, delay
        return RecordedLink(*facts, cameras_at_mean_rate)

    def share(self, part: float) -> Self:
        return replace(self, carried=part * self.carried)

    def bytes_by(self, seconds: ArrayLike) -> np.ndarray:
        laps, rest = np.divmod(seconds, self.seconds)
        return laps * self.carried[-1] + np.interp(rest, self.times, self.carried)
