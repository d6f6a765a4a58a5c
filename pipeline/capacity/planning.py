"""Dividing a link into queues, so that every camera meets every task's target.

A queue has a fixed share of the link, as in fair queueing, and its cameras take turns. A task
has one queue for all its cameras, or one for the cameras of each video, whichever takes less.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, Ways, changed, in_turn
from pipeline.capacity.turns import SLACK, choices, first_use, mean_error, unbeaten

Targets = Mapping[str, float]
_HALVINGS = 50


@dataclass(frozen=True)
class Queue:
    cameras: Mapping[MeasuredWay, int]  # how many send each video, all of one task and way
    share: float
    start: float  # a and P of turns.py, in slots
    period: float
    aligned: bool

    @property
    def way(self) -> MeasuredWay:
        """Give the way of the first video, which has the task, name and compute of them all."""
        return next(iter(self.cameras))

    def error(self, way: MeasuredWay, link: Link, curve: np.ndarray | None = None) -> float:
        """Give the mean error of a camera that sends `way`, by its own curve or by another."""
        start, period = np.array([[self.start], [self.period]])
        curve = way.curve.error if curve is None else curve
        return float(mean_error(curve, start, period, link.costs(way, period))[0])


@dataclass(frozen=True)
class _Group:
    """Cameras that could share a queue, with their unbeaten turns over all the ways."""

    modes: Sequence[Mapping[MeasuredWay, int]]
    turns: np.ndarray

    def queue(self, limit: float) -> Queue | None:
        """Find the narrowest queue whose error is within the limit."""
        place = bisect_left(self.turns["error"], -limit - SLACK * abs(limit), key=float.__neg__)
        if place == len(self.turns):
            return None
        share, _, start, period, aligned, mode = self.turns[place].item()
        return Queue(self.modes[mode], share, start, period, aligned)


_Layouts = dict[str, list[list[_Group]]]  # by task, each way to group its cameras


@dataclass(frozen=True, eq=False)
class Planner:
    ways: Ways
    link: Link
    reserved: float = 0.0  # the bits a second that each camera takes for tasks not in `ways`
    # Planners that are made from this one share its turns.
    _choices: Callable[..., np.ndarray] = field(default_factory=lambda: lru_cache(1024)(choices))

    @property
    def all_ways(self) -> list[MeasuredWay]:
        return [way for videos in self.ways.values() for way in ways_of(videos)]

    @property
    def ages(self) -> int:
        """Give the oldest age that every way has measured."""
        return min(len(way.curve.error) for way in self.all_ways)

    def changed(self, change: Callable[[MeasuredWay], MeasuredWay | None]) -> "Planner":
        return replace(self, ways=changed(self.ways, change))

    def only(self, task: str, name: str, queues: Sequence[Queue]) -> "Planner":
        """Leave this task one way. The others keep to those of `queues`, if there are any."""
        kept = {(queue.way.task, queue.way.mode) for queue in queues}

        def allowed(way: MeasuredWay) -> bool:
            if way.task == task:
                return way.mode == name
            return not kept or (way.task, way.mode) in kept

        return self.changed(lambda way: way if allowed(way) else None)

    def holding(self, queues: Sequence[Queue], cameras: int) -> "Planner":
        """Plan no more for the tasks of these queues, which keep their rate for each camera."""
        held = {queue.way.task for queue in queues}
        ways = {task: videos for task, videos in self.ways.items() if task not in held}
        rate = _share(queues) * self.link.uplink / cameras if queues else 0.0
        return replace(self, ways=ways, reserved=self.reserved + rate)

    def load(self, cameras: int, targets: Targets, reach: float = 1) -> float:
        """Give the share of the link that so many need, which is infinite if none would do."""
        own = _share(_narrowest(self._layouts(cameras, reach), targets)) or math.inf
        return own + cameras * self.reserved / self.link.uplink

    def cameras(self, targets: Targets) -> int:
        """Find the most that meet the targets, using that load is nearly in proportion to them."""
        fitting, failing, count, step = 0, 2**62, 1, 1
        while failing - fitting > 1:
            load = self.load(count, targets)
            guess = int(count / load)
            if load <= 1 + SLACK:
                fitting, guess = count, max(guess, count + step)
            else:
                failing, guess = count, min(guess, count - step)
            step *= 2 if abs(guess - count) == step else 1
            count = guess if fitting < guess < failing else (fitting + failing) // 2
        return fitting

    def plan(self, cameras: int, targets: Targets, reach: float = 1) -> list[Queue]:
        """Find the queues of least error, or none if the cameras cannot be served within `reach`.

        A task's error lies between its least, with the link to itself, and its target. All tasks
        sit at the same fraction of that span. Without a target, the span ends at the largest error.
        """
        layouts = self._layouts(cameras, reach)
        room = 1 - cameras * self.reserved / self.link.uplink
        if not (queues := _within(layouts, dict.fromkeys(layouts, math.inf), room)):
            return []
        met = _within(layouts, targets, room) if targets else []
        least, span, low, high = {}, {}, 0.0, 1.0
        for task, groupings in layouts.items():
            errors = [[group.turns["error"] for group in groups] for groups in groupings]
            least[task] = min(max(error[-1] for error in each) for each in errors)
            largest = max(way.curve.error.max() for way in ways_of(self.ways[task]))
            span[task] = targets.get(task, largest) - least[task]
            if not met:
                span[task] = span[task] if span[task] > 0 else largest - least[task]
                high = max(high, (largest - least[task]) / (span[task] or 1))
        queues = met or queues
        for _ in range(_HALVINGS):
            part = (low + high) / 2
            limits = {task: least[task] + part * max(span[task], 0) for task in layouts}
            if found := _within(layouts, limits, room):
                queues, high = found, part
            else:
                low = part
        return [self._widened(queue, room * queue.share / _share(queues)) for queue in queues]

    def _widened(self, queue: Queue, share: float) -> Queue:
        """Give a queue its part of the spare link, on which its updates arrive sooner."""
        link, way, cameras = self.link, queue.way, sum(queue.cameras.values())
        length = max(link.slots_to_send(each, queue.period) for each in queue.cameras) / share
        if queue.start >= len(way.curve.error):
            # Past the curve's end all turns have one error, so nothing has asked for the quickest.
            period = max(cameras * length, way.compute / link.slot_seconds, 1)
            return Queue(queue.cameras, share, link.lag(way) + length, period, False)
        together = math.ceil(cameras / queue.period - SLACK) if queue.aligned else 1
        start = float(first_use(link.lag(way) + together * length, queue.aligned))
        return replace(queue, share=share, start=min(start, queue.start))

    def _layouts(self, cameras: int, reach: float) -> _Layouts:
        layouts = {}
        for task, videos in self.ways.items():
            counts = in_turn(cameras, list(videos))
            groupings = [[counts]] + [[{v: n} for v, n in counts.items()]] * (len(counts) > 1)
            grouped = [[self._group(task, each, reach) for each in parts] for parts in groupings]
            layouts[task] = [groups for groups in grouped if all(len(g.turns) for g in groups)]
        return layouts

    def _group(self, task: str, counts: Mapping[str, int], reach: float) -> _Group:
        videos = self.ways[task]
        modes = [{videos[v][m]: n for v, n in counts.items()} for m in videos[next(iter(counts))]]
        each = [self._choices(tuple(m), sum(counts.values()), self.link, reach) for m in modes]
        turns = np.concatenate(each)
        turns["mode"] = np.repeat(np.arange(len(modes)), list(map(len, each)))
        return _Group(modes, unbeaten(turns))


def ways_of(videos: Mapping[str, Mapping[str, MeasuredWay]]) -> list[MeasuredWay]:
    return [way for modes in videos.values() for way in modes.values()]


def _within(layouts: _Layouts, limits: Targets, room: float) -> list[Queue]:
    queues = _narrowest(layouts, limits)
    return queues if _share(queues) <= room + SLACK else []


def _narrowest(layouts: _Layouts, limits: Targets) -> list[Queue]:
    """Find the narrowest queues that keep to the limits, or none if a task cannot."""
    queues: list[Queue] = []
    for task, groupings in layouts.items():
        found = [[group.queue(limits[task]) for group in groups] for groups in groupings]
        if not (whole := [list(filter(None, each)) for each in found if all(each)]):
            return []
        queues += min(whole, key=_share)
    return queues


def _share(queues: Sequence[Queue]) -> float:
    return sum(queue.share for queue in queues)
