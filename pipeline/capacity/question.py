"""The three questions that can be asked of a link, the plan that answers one, and its band.

Of the number of cameras, their error and the link's rate, any two give the third.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from pipeline.capacity.link import MeasuredWay
from pipeline.capacity.planning import Planner, Queue, Targets
from pipeline.capacity.turns import SLACK
from pipeline.capacity.units import RATES
from pipeline.replay.footage import fill_ages

MONTH = 30 * 86_400  # seconds
_FARTHEST = 2**60  # times the oldest measured age
_RATE_PRECISION = 1e-5


class Send(NamedTuple):
    """What each of `cameras` that see `video` sends. `share` is of the link, for them all."""

    task: str
    mode: str
    bytes: float
    per_second: float
    error: float
    video: str
    cameras: int
    share: float
    busy_error: float | None  # over the frames that have something in them, if those are known
    gigabytes_per_month: float  # of one camera, with the packets' overhead


@dataclass(frozen=True)
class Plan:
    """So many cameras on the planner's link. It has no queues if they cannot be served."""

    planner: Planner
    cameras: int
    queues: Sequence[Queue]

    @property
    def uplink(self) -> float:
        return self.planner.link.uplink

    @property
    def ways(self) -> list[MeasuredWay]:
        """Give those that are sent, in the order of `sends`."""
        return [way for queue in self.queues for way in queue.cameras]

    def sends(self) -> list[Send]:
        link, rows = self.planner.link, []
        for queue in self.queues:
            per_second = 1 / (queue.period * link.slot_seconds)
            for way, count in queue.cameras.items():
                costs = link.costs(way, queue.period)
                busy = None if way.busy_curve is None else queue.error(way, link, way.busy_curve)
                rows.append(
                    Send(
                        task=way.task,
                        mode=way.mode,
                        bytes=float(costs.size),
                        per_second=per_second,
                        error=queue.error(way, link),
                        video=way.video,
                        cameras=count,
                        share=queue.share * count / sum(queue.cameras.values()),
                        busy_error=busy,
                        gigabytes_per_month=float(costs.wire) * per_second * MONTH / 1e9,
                    )
                )
        return rows

    def shares(self) -> dict[str, float]:
        """Give each task's share of the link."""
        shares = dict.fromkeys((queue.way.task for queue in self.queues), 0.0)
        for queue in self.queues:
            shares[queue.way.task] += queue.share
        return shares

    def errors(self) -> dict[str, float]:
        """Give each task's error at its worst camera."""
        return {send.task: send.error for send in sorted(self.sends(), key=lambda s: s.error)}


@dataclass(frozen=True)
class Question:
    targets: Targets
    cameras: int | None = None
    find_uplink: bool = False  # whether the planner's own rate is to be replaced by the least

    @property
    def sought(self) -> Literal["cameras", "error", "uplink"]:
        if self.cameras is None:
            return "cameras"
        return "uplink" if self.find_uplink else "error"

    def plan(self, planner: Planner) -> Plan:
        cameras = planner.cameras(self.targets) if self.cameras is None else self.cameras
        if self.find_uplink:
            rate = least_uplink(planner, cameras, self.targets)
            planner = at_rate(planner, min(rate, RATES[1]))
            if math.isinf(rate):
                return Plan(planner, cameras, [])
        queues: list[Queue] = []
        reach = 1
        # So many may be asked for that their turns outlast the curves.
        while cameras and not queues and reach <= _FARTHEST:
            queues, reach = planner.plan(cameras, self.targets, reach), 2 * reach
        return Plan(planner, cameras, queues)

    def band(self, plan: Plan) -> tuple[float, float] | None:
        """Give the 95% band on the cameras or the rate that was sought, or None if there is none.

        A busier stretch of footage raises the error at every age, and the sizes with it. So each
        end of the band takes all of them at that end of their own.
        """
        if self.sought == "error" or any(np.isnan(way.curve.low).all() for way in plan.ways):
            return None
        ends = [plan.planner.changed(partial(_at_end, end=end)) for end in (0, 1)]
        found: list[float]
        if self.find_uplink:
            found = [least_uplink(end, plan.cameras, self.targets) for end in ends]
            found += [plan.uplink] if plan.queues else []
        else:
            found = [plan.cameras, *(end.cameras(self.targets) for end in ends)]
        return min(found), max(found)


def _at_end(way: MeasuredWay, end: int) -> MeasuredWay:
    """Move a way to the low (0) or high (1) end of its bands."""
    curve, scale = way.curve, way.size_band[end]
    if np.isfinite(shift := (curve.low, curve.high)[end] - curve.error).any():
        curve = replace(curve, error=curve.error + fill_ages(shift))
    memory = way.memory and replace(way.memory, sizes=way.memory.sizes * scale)
    return replace(way, curve=curve, sizes=way.sizes * scale, memory=memory)


def at_rate(planner: Planner, uplink: float) -> Planner:
    return replace(planner, link=replace(planner.link, uplink=uplink))


def least_uplink(planner: Planner, cameras: int, targets: Targets) -> float:
    """Find the least bits a second on which they meet the targets. It is infinite if none does."""
    failing, fitting = RATES
    if (load := at_rate(planner, fitting).load(cameras, targets)) > 1 + SLACK:
        return math.inf
    # A queue needs nearly the same bits a second of any link, so the load points at the answer.
    guesses = [max(fitting * load * factor, failing) for factor in (0.9, 1.01)]
    while fitting > failing * (1 + _RATE_PRECISION):
        rate = min(guesses.pop(), fitting) if guesses else math.sqrt(failing * fitting)
        if at_rate(planner, rate).load(cameras, targets) <= 1 + SLACK:
            fitting = rate
        else:
            failing = max(failing, rate)
    return fitting
