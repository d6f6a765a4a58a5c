"""One plan in the replay: what its cameras meet in turns, and under the other policies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.capacity.planning import Targets
from pipeline.capacity.question import MONTH, Plan, Send
from pipeline.replay.engine import Experience
from pipeline.replay.runs import Replayer, Timeline
from pipeline.replay.trigger import Thresholds

TURNS, FIRST_COME = "turns", "first_come"
_LOADS = (0.9, 0.7, 0.5, 0.3)  # of the mean rate, at which a common queue is tried


class Suffered(NamedTuple):
    """A task's errors under a policy, each at the video where it is highest, or NaN if unknown."""

    policy: str
    task: str
    error: float
    busy_error: float
    worst_error: float  # over the worst twentieth of a camera's seconds


@dataclass(frozen=True)
class Attempt:
    """The cameras take turns back to back, or at the plan's own times if `paced`."""

    plan: Plan
    replayer: Replayer
    paced: bool = False
    thresholds: Thresholds = field(default_factory=dict)

    @cached_property
    def rows(self) -> list[Experience]:
        return self.replayer.turns(self.plan.queues, self.paced, self.thresholds)

    @property
    def timeline(self) -> Timeline:
        return self.replayer.timeline(self.plan.queues, self.rows)

    def sends(self) -> list[Send]:
        """Give the plan's rows, with the replay's figures in place of the planned ones."""
        link, rows = self.replayer.link, []
        for send, way, met in zip(self.plan.sends(), self.plan.ways, self.rows, strict=True):
            if met.per_second:
                costs = link.costs(way, max(1 / (met.per_second * link.slot_seconds), 1))
                size = met.bytes_per_second / met.per_second * float(costs.size / costs.wire)
                month = met.bytes_per_second * MONTH / 1e9
                send = send._replace(
                    bytes=size, per_second=met.per_second, gigabytes_per_month=month
                )
            busy = None if math.isnan(met.busy_error) else met.busy_error
            rows.append(send._replace(error=met.error, busy_error=busy))
        return rows

    def compare(self, targets: Targets, policies: Mapping[str, Any]) -> list[Suffered]:
        """Run the same cameras in one queue, at their best load, and under each of `policies`."""
        link, replayer = self.replayer.link, self.replayer
        # The plan may have been made for a lower rate, so its periods are set to fill this one.
        scale = self.plan.uplink / replayer.trace.rate
        queues = [
            replace(q, period=max(q.period * scale, q.way.compute / link.slot_seconds, 1))
            for q in self.plan.queues
        ]
        scales = targets or self.plan.errors()
        queued = (replayer.first_come(queues, load) for load in _LOADS)
        rows = suffered(FIRST_COME, min(queued, key=lambda rows: excess(rows, scales)))
        rows += suffered(TURNS, self.rows)
        for name, policy in policies.items():
            met = replayer.scheduled(queues, self.plan.planner.ways, scales, policy)
            rows += suffered(name, met)
        return rows


def excess(rows: list[Experience], targets: Targets) -> float:
    """Give the most by which an error passes its target, as a share of that target."""
    return max((row.error - targets[row.task]) / (abs(targets[row.task]) or 1) for row in rows)


def suffered(policy: str, rows: list[Experience]) -> list[Suffered]:
    found = []
    for task in dict.fromkeys(row.task for row in rows):
        figures = [(r.error, r.busy_error, r.worst_error) for r in rows if r.task == task]
        found.append(Suffered(policy, task, *np.fmax.reduce(figures).tolist()))
    return found
