"""A plan's cameras under each policy, for as long as it takes to know their mean error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, Ways
from pipeline.capacity.planning import Queue
from pipeline.replay import policies
from pipeline.replay.engine import CameraGroup, ClosedLoop, Experience, Recordings
from pipeline.replay.trace import Trace

# A larger crowd is thinned together with its link, which keeps the load and the period.
MOST_CAMERAS, _FEWEST_CAMERAS, _MOST_CAMERA_SLOTS = 1000, 200, 30_000_000
_LEAST_SECONDS, _LEAST_CAMERA_SLOTS = 60, 2_000_000
_LEAST_DECISIONS = 2000  # slots, where each takes a call in Python


class Timeline(NamedTuple):
    """One pass of a replay, with an entry for each second, or each slot if that is longer."""

    seconds: np.ndarray  # at which each begins
    rate: np.ndarray  # that the link could carry, in bits a second
    errors: Mapping[str, np.ndarray]  # by task, the mean over its cameras


@dataclass(frozen=True)
class Replayer:
    """Each method gives a row for each way of each queue, in order. `link.uplink` is not used."""

    recordings: Recordings
    link: Link
    trace: Trace
    seed: int = 0

    def turns(
        self,
        queues: Sequence[Queue],
        paced: bool = False,
        thresholds: Mapping[tuple[str, str], float] | None = None,
    ) -> list[Experience]:
        """Each queue has its share of what the link carries. Thresholds are by task and video."""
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
                others = ways[way.task][way.video].values()
                others = [w for w in others if w.mode != way.mode and self._may_serve(w, queue)]
                groups.append(CameraGroup([way, *others], count))
                periods.append(queue.period)
                weights.append(1 / (abs(scales[way.task]) or 1))
        loop = self._loop(groups, least=_LEAST_DECISIONS)
        policies.scheduled(loop, policy, periods, weights, self.seed)
        return loop.finish()

    def timeline(self, queues: Sequence[Queue], rows: Sequence[Experience]) -> Timeline:
        step = max(self.link.slot_seconds, 1)
        edges = step * np.arange(max(int(self._seconds_shown / step), 1) + 1)
        counts = [count for queue in queues for count in queue.cameras.values()]
        errors = {}
        for task in dict.fromkeys(row.task for row in rows):
            own = [place for place, row in enumerate(rows) if row.task == task]
            series = [rows[place].by_second[: len(edges) - 1] for place in own]
            errors[task] = np.average(series, axis=0, weights=np.take(counts, own))
        return Timeline(edges[:-1], 8 * np.diff(self.trace.bytes_by(edges)) / step, errors)

    @property
    def _seconds_shown(self) -> float:
        return max(self.trace.seconds, _LEAST_SECONDS)

    def _may_serve(self, way: MeasuredWay, queue: Queue) -> bool:
        """A way that would take ten times the link within the table's ages is of no use."""
        rate, ages = self.trace.rate / 8 * self.link.slot_seconds, len(way.curve.error)
        length = float(self.link.costs(way, queue.period).wire) / rate
        crowded = length * sum(queue.cameras.values()) > 10 * ages
        return not (way.every_frame or crowded or self.link.lag(way) + length >= ages)

    def _loop(
        self, groups: Sequence[CameraGroup], share: float = 1, lead: int = 0, least: int = 0
    ) -> ClosedLoop:
        """The run covers the trace a whole number of times, after a warm-up."""
        slot, total = self.link.slot_seconds, sum(group.count for group in groups)
        most = np.clip(
            _MOST_CAMERA_SLOTS * slot / self.trace.seconds, _FEWEST_CAMERAS, MOST_CAMERAS
        )
        scale = min(int(most) * len({group.ways[0].task for group in groups}) / total, 1)
        groups = [group._replace(count=math.ceil(group.count * scale - 1e-9)) for group in groups]
        kept = sum(group.count for group in groups)
        seconds = max(self._seconds_shown, (least or _LEAST_CAMERA_SLOTS / kept) * slot)
        laps = math.ceil(seconds / self.trace.seconds)
        slots = math.ceil(laps * self.trace.seconds / slot - 1e-6)

        ways = [way for group in groups for way in group.ways]
        footage = self.recordings(ways[0])
        intervals = [way.memory.key_interval / footage.stride for way in ways if way.memory]
        keyframes = max(filter(math.isfinite, intervals), default=0)
        warm_up = lead + 3 * len(footage.losses) + math.ceil(min(2 * keyframes, slots))
        trace = self.trace.share(share * kept / total)
        return ClosedLoop(groups, self.recordings, self.link, trace, slots, warm_up, seed=self.seed)
