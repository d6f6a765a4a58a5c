"""The three questions that can be asked of a link, and the plan that answers one.

Of the number of cameras, their error and the link's rate, any two give the third.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pipeline.capacity.planning import Planner, Queue, Targets
from pipeline.capacity.turns import SLACK
from pipeline.capacity.units import RATES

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
