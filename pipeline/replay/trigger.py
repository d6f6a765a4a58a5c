"""Sending on change: a camera sends once the error summed since its last update passes a threshold.

The camera runs the receiver itself, so it knows that error, and it needs no view of other cameras.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.question import Plan
from pipeline.replay.engine import CameraGroup, ClosedLoop, Experience, Recordings
from pipeline.replay.policies import back_to_back
from pipeline.replay.trace import Trace

Thresholds = dict[tuple[str, str], float]  # by task and video
_TRIED, _CAMERAS, _LEAST_SLOTS = 40, 4, 5000


class Saving(NamedTuple):
    """One threshold on the held-out frames, beside updates at fixed times for the same error."""

    task: str
    video: str
    threshold: float  # of the error, summed over slots
    error: float  # on the link; the other fields leave the link aside
    every: float  # the mean seconds between updates
    fixed_every: float
    updates: float  # as a share of those at fixed times


class OnChange(NamedTuple):
    """The outcome of `--trigger change`. `at_fixed_times` is from the same frames as the answer."""

    used: bool  # or else it gained nothing, and the answer is that for fixed times
    at_fixed_times: float | None  # the cameras or the rate, if one of those was sought
    savings: Sequence[Saving]


class Trigger:
    """A trigger sets its thresholds only from the frames before the held-out period."""

    def __init__(self, earlier: Recordings, link: Link) -> None:
        self._link, self._rates = link, cache(partial(_rates, earlier, link))

    def thresholds(self, plan: Plan, load: float) -> Thresholds:
        """Find those at which the cameras would send `load` times the bytes of their plan."""
        found = {}
        for queue in plan.queues:
            for way in queue.cameras:
                planned = self._link.costs(way, queue.period).wire / queue.period
                thresholds, rates = self._rates(way)
                wanted = load * planned / self._link.slot_seconds
                found[way.task, way.video] = float(np.interp(-wanted, -rates, thresholds))
        return found


def _rates(earlier: Recordings, link: Link, way: MeasuredWay) -> tuple[np.ndarray, np.ndarray]:
    """Give rising thresholds, and the bytes a second that each sends."""
    losses = earlier(way).losses
    most = len(losses) * max(float(np.nanmax(losses)), 1e-9)
    thresholds = most * np.geomspace(0.02 / len(losses) ** 2, 1, _TRIED)
    rows = _unhindered(way, earlier, link, thresholds.tolist())
    return thresholds, np.minimum.accumulate([row.bytes_per_second for row in rows])


def saving(
    way: MeasuredWay, held_out: Recordings, link: Link, threshold: float, error: float
) -> Saving:
    (met,) = _unhindered(way, held_out, link, [threshold])
    # A period that is no whole number of slots mixes the two beside it.
    curve = held_out(way).curve
    periods = np.linspace(1, len(curve), 100 * len(curve))
    errors = np.interp(periods, np.arange(len(curve)) + 1, np.cumsum(curve)) / periods
    fixed = link.slot_seconds * periods[errors <= met.error * (1 + 1e-6)].max(initial=1)
    every = 1 / met.per_second
    return Saving(way.task, way.video, threshold, error, every, float(fixed), float(fixed / every))


def _unhindered(
    way: MeasuredWay, recordings: Recordings, link: Link, thresholds: Sequence[float]
) -> list[Experience]:
    """Replay each threshold on a link that loses nothing and takes no time."""
    footage = recordings(way)
    ideal = replace(link, delay=0, delivery=1, packet_loss=0)
    ways = [replace(way, compute=0)]
    groups = [CameraGroup(ways, _CAMERAS, threshold) for threshold in thresholds]
    slots = len(footage.sizes) * -(-_LEAST_SLOTS // len(footage.sizes))
    fast = Trace.steady(8e4 * max(footage.sizes.max(), 1e6) / link.slot_seconds)
    loop = ClosedLoop(groups, lambda _: footage, ideal, fast, slots, 2 * len(footage.losses))
    back_to_back(loop)
    return loop.finish()
