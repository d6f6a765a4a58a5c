"""One plan in the replay: what its cameras meet in turns, and under the other policies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, Ways
from pipeline.capacity.planning import Queue, Targets
from pipeline.capacity.question import MONTH, Plan, Send
from pipeline.replay import policies
from pipeline.replay.engine import CameraGroup, ClosedLoop, Experience, Recordings
from pipeline.replay.trace import Trace
from pipeline.replay.trigger import Thresholds

TURNS, FIRST_COME = "turns", "first_come"
_LOADS = (0.9, 0.7, 0.5, 0.3)  # of the mean rate, at which a common queue is tried
# A larger crowd is thinned together with its link, which keeps the load and the period.
_KEPT_CAMERAS, _MOST_CAMERA_SLOTS = (200, 1000), 30_000_000
_LEAST_SECONDS, _LEAST_CAMERA_SLOTS = 60, 2_000_000
_LEAST_DECISIONS = 2000  # slots, where each takes a call in Python


class Suffered(NamedTuple):
    """A task's errors under a policy, each at the video where it is highest, or NaN if unknown."""

    policy: str
    task: str
    error: float
    busy_error: float
    worst_error: float  # over the worst twentieth of a camera's seconds


@dataclass(frozen=True)
class Replayer:
    """Runs queues over a trace. Each method gives a row for each way of each queue, in order."""

    recordings: Recordings
    link: Link  # the trace replaces its rate
    trace: Trace
    seed: int = 0

    def turns(
        self, queues: Sequence[Queue], paced: bool = False, thresholds: Thresholds | None = None
    ) -> list[Experience]:
        """Run each queue by itself, on its share of what the link carries."""
        rows = []
        for queue in queues:
            groups = [
                CameraGroup([way], count, (thresholds or {}).get((way.task, way.video), 0.0))
                for way, count in queue.cameras.items()
            ]
            loop = self._loop(groups, queue.share)
            if paced:
                policies.paced(loop, queue.period, queue.aligned)
            else:
                policies.back_to_back(loop)
            rows += loop.finish()
        return rows

    def first_come(self, queues: Sequence[Queue], load: float) -> list[Experience]:
        """All share one queue, and send at `load` times the rates of the plan."""
        groups = [CameraGroup([way], n) for queue in queues for way, n in queue.cameras.items()]
        # What is left in the queue as the trace ends is still there when it begins again.
        loop = self._loop(groups, lead=math.ceil(self.trace.seconds / self.link.slot_seconds))
        policies.first_come(loop, [queue.period / load for queue in queues for _ in queue.cameras])
        return loop.finish()

    def scheduled(
        self, queues: Sequence[Queue], ways: Ways, scales: Mapping[str, float], policy: Any = "mgf"
    ) -> list[Experience]:
        """All share the link under a policy of the scheduler's, or a user's own.

        The plan's way is a task's first mode. Its weight is 1 over its scale.
        """
        groups, periods, weights = [], [], []
        for queue in queues:
            for way, count in queue.cameras.items():
                listed = ways[way.task][way.video].values()
                others = [w for w in listed if w.mode != way.mode and self._may_serve(w, queue)]
                groups.append(CameraGroup([way, *others], count))
                periods.append(queue.period)
                weights.append(1 / (abs(scales[way.task]) or 1))
        loop = self._loop(groups, least=_LEAST_DECISIONS)
        policies.scheduled(loop, policy, periods, weights, self.seed)
        return loop.finish()

    def _may_serve(self, way: MeasuredWay, queue: Queue) -> bool:
        """A way that would take ten times the link within the table's ages is of no use."""
        rate, ages = self.trace.rate / 8 * self.link.slot_seconds, len(way.curve.error)
        length = float(self.link.costs(way, queue.period).wire) / rate
        crowded = length * sum(queue.cameras.values()) > 10 * ages
        return not (way.every_frame or crowded or self.link.lag(way) + length >= ages)

    def _loop(
        self, groups: Sequence[CameraGroup], share: float = 1, lead: int = 0, least: int = 0
    ) -> ClosedLoop:
        """Set up a run that covers the trace a whole number of times, after a warm-up."""
        slot, total = self.link.slot_seconds, sum(group.cameras for group in groups)
        most = np.clip(_MOST_CAMERA_SLOTS * slot / self.trace.seconds, *_KEPT_CAMERAS)
        scale = min(int(most) * len({group.ways[0].task for group in groups}) / total, 1)
        groups = [each._replace(cameras=math.ceil(each.cameras * scale - 1e-9)) for each in groups]
        kept = sum(group.cameras for group in groups)
        seconds = max(_LEAST_SECONDS, (least or _LEAST_CAMERA_SLOTS / kept) * slot)
        laps = math.ceil(seconds / self.trace.seconds)
        slots = math.ceil(laps * self.trace.seconds / slot - 1e-6)

        ways = [way for group in groups for way in group.ways]
        footage = self.recordings(ways[0])
        intervals = [way.memory.key_interval / footage.stride for way in ways if way.memory]
        keyframes = max(filter(math.isfinite, intervals), default=0)
        warm_up = lead + 3 * len(footage.losses) + math.ceil(min(2 * keyframes, slots))
        trace = self.trace.share(share * kept / total)
        return ClosedLoop(groups, self.recordings, self.link, trace, slots, warm_up, seed=self.seed)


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
    def errors(self) -> list[Suffered]:
        return suffered(TURNS, self.rows)

    def timeline(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Give each second's start, the link's rate in it, and each task's mean error in it.

        The seconds are those of one pass. A slot that is longer takes the place of a second.
        """
        trace, step = self.replayer.trace, max(self.replayer.link.slot_seconds, 1)
        edges = step * np.arange(max(int(max(trace.seconds, _LEAST_SECONDS) / step), 1) + 1)
        counts = [count for queue in self.plan.queues for count in queue.cameras.values()]
        series, errors = np.array([row.by_second[: len(edges) - 1] for row in self.rows]), {}
        for task in dict.fromkeys(row.task for row in self.rows):
            own = np.array([row.task == task for row in self.rows])
            errors[task] = np.average(series[own], axis=0, weights=np.compress(own, counts))
        return edges[:-1], 8 * np.diff(trace.bytes_by(edges)) / step, errors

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

    def compare(self, targets: Targets, others: Mapping[str, Any]) -> list[Suffered]:
        """Run the same cameras in one queue, at their best load, and under each of `others`."""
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
        rows += self.errors
        for name, policy in others.items():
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
