"""The most cameras that meet their targets in the replay, or their least error or rate.

The planner proposes queues from means and curves, and the replay says what they really cost.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipeline.capacity.question import Plan, Question, at_rate
from pipeline.capacity.turns import SLACK
from pipeline.replay.attempt import Attempt, Replayer, excess
from pipeline.replay.trace import Trace
from pipeline.replay.trigger import Trigger

_UNIT = 1000  # where a rate is sought, a crowding of so many stands for the steady plan's rate
_TRIGGER_LOADS = (1.0, 1.25)  # above 1, cameras wait for their turn but the link is seldom idle


class Search:
    """A search varies the crowding: the number of cameras, or the inverse of a rate that is sought.

    `steady` is the planner's answer to the same question, at the trace's mean rate.
    """

    def __init__(
        self, question: Question, steady: Plan, replayer: Replayer, trigger: Trigger | None = None
    ) -> None:
        self.question, self.steady, self.replayer = question, steady, replayer
        self.trigger = trigger
        self.targets = question.targets or steady.errors()
        self.start = _UNIT if question.find_uplink else max(steady.cameras, 1)
        self._attempts: dict[int, Attempt] = {}

    def attempt(self, crowding: int) -> Attempt:
        """Give the best of the candidates at this crowding."""
        if crowding not in self._attempts:
            candidates = self._candidates(crowding)
            self._attempts[crowding] = min(candidates, key=lambda a: excess(a.rows, self.targets))
        return self._attempts[crowding]

    def most(self, limit: int, end: int | None = None) -> int:
        """Find the most crowding up to `limit` that meets the targets, which may be 0.

        With `end`, the curves are at the low (0) or high (1) end of their bands, and it is rougher.
        """
        self.attempt(min(self.start, limit))
        steps = 0
        while True:
            over = {n: self._excess(n, end) for n in self._attempts if n <= limit}
            low = max((n for n in over if over[n] <= SLACK), default=0)
            high = min((n for n in over if n > low), default=limit + 1)
            if high - low <= max(1, low * (0.0005 if end is None else 0.01)):
                return low
            guess, steps = (low + high) // 2, steps + 1
            if high > limit:
                guess = math.ceil(low * (1 - 2 * over[low]))
            elif low and steps % 3:
                # The error is nearly a straight line, but a bend must not stall the search.
                guess = round(low + (high - low) * over[low] / (over[low] - over[high]))
            elif not low:
                guess = int(high / (1 + 3 * over[high]) / steps)
            self.attempt(int(np.clip(guess, low + 1, high - 1)))

    def band(self, found: int, limits: tuple[int, int]) -> tuple[int, int]:
        """Give the crowding with curves and sizes at either end of their bands."""
        ways = self.attempt(max(found, 1)).plan.ways
        small, large = np.mean([way.size_band for way in ways], axis=0)
        low = min(int(self.most(found, 1) / large), limits[0]) if found else 0
        high = min(int(self.most(limits[1], 0) / (small or 1)), limits[1])
        return low, max(high, found)

    def rate(self, crowding: int) -> float:
        """Give the link's rate where that is sought, which is infinite at a crowding of 0."""
        return self.steady.uplink * _UNIT / crowding if crowding else math.inf

    def _excess(self, crowding: int, end: int | None) -> float:
        attempt, rows = self._attempts[crowding], self._attempts[crowding].rows
        if end is not None:
            link, shifts = attempt.plan.planner.link, []
            for queue in attempt.plan.queues:
                for way in queue.cameras:
                    shift = np.nan_to_num((way.curve.low, way.curve.high)[end] - way.curve.error)
                    shifts.append(queue.error(way, link, shift))
            rows = [row._replace(error=row.error + s) for row, s in zip(rows, shifts, strict=True)]
        return excess(rows, self.targets)

    def _candidates(self, crowding: int) -> Iterator[Attempt]:
        planner, replayer, cameras = self.steady.planner, self.replayer, crowding
        if self.question.find_uplink:
            planner, cameras = at_rate(planner, self.rate(crowding)), self.steady.cameras
            replayer = replace(replayer, trace=Trace.steady(planner.link.uplink))
        plan_on = Question(self.question.targets, cameras).plan
        plan = plan_on(planner)
        yield Attempt(plan, replayer)
        # The plan's own times help only on a link that is nearly steady.
        if crowding == self.start or self.attempt(self.start).paced:
            yield Attempt(plan, replayer, paced=True)
        if crowding < self.start:
            # Fewer cameras leave room for larger ways, but that room may be needed in the fades.
            lean = plan_on(at_rate(planner, plan.uplink * crowding / self.start))
            if len(plan.queues) > 1 or lean.queues[0].way is not plan.queues[0].way:
                yield Attempt(lean, replayer)
        if self.trigger:
            for load in _TRIGGER_LOADS:
                yield Attempt(plan, replayer, thresholds=self.trigger.thresholds(plan, load))
