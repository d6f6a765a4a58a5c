"""The answer to "how many cameras, and what should each send?", with its doubts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.capacity.bound import least_error, most_cameras
from pipeline.capacity.planning import Planner, Queue, Targets, ways_of
from pipeline.capacity.turns import SLACK
from pipeline.capacity.units import number_text, time_text
from pipeline.evaluation.records import OVERALL
from pipeline.replay.check import Check

_FARTHEST = 2**60  # times the oldest measured age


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


class Alone(NamedTuple):
    """The answer if a task had only this way, for its worst camera. None where there is none."""

    task: str
    mode: str
    bytes: float
    cameras: int
    most_cameras: int | None
    per_second: float | None
    error: float | None


@dataclass(frozen=True, repr=False)
class Answer:
    cameras: int  # reached by `sends`, or as asked
    most_cameras: int | None  # that could meet the targets, or without any the errors of `sends`
    sends: Sequence[Send]
    alone: Sequence[Alone]
    replay: Sequence[Check]
    targets: Targets
    unreachable: Mapping[str, float]  # the least error of each task whose target is below it
    notes: Sequence[str]
    asked: bool  # whether the number of cameras was given
    planner: Planner
    queues: Sequence[Queue]

    @property
    def meets_targets(self) -> bool:
        return bool(self.sends) and not any(map(self.misses, self.sends))

    def misses(self, send: Send) -> bool:
        target = self.targets.get(send.task, send.error)
        return send.error > target + 2 * SLACK * abs(target)


def solve(planner: Planner, targets: Targets, cameras: int | None = None) -> Answer:
    """The most cameras that meet the targets, or the least error of so many, with no replay."""
    count, most, queues = _solve(planner, targets, cameras)
    alone = []
    for task, videos in planner.ways.items():
        for mode in (modes := next(iter(videos.values()))):
            only = planner.only(task, mode, queues)
            found = _solve(only, targets, cameras) if len(modes) > 1 else (count, most, queues)
            own = [send for send in sends_of(found[2], only) if send.task == task]
            worst = max(own, key=lambda send: send.error, default=None)
            size = sum(float(each[mode].sizes.mean()) for each in videos.values()) / len(videos)
            timing = (worst.per_second, worst.error) if worst else (None, None)
            alone.append(Alone(task, mode, size, found[0], found[1], *timing))
    unreachable = {}
    for task, target in targets.items():
        least = max(least_error(m.values(), planner.link) for m in planner.ways[task].values())
        if target < least - SLACK * abs(least):
            unreachable[task] = least
    sends = sends_of(queues, planner)
    notes = list(_doubts(planner, targets, count, queues, cameras is not None, unreachable))
    asked = cameras is not None
    return Answer(
        count, most, sends, alone, (), targets, unreachable, notes, asked, planner, queues
    )


def sends_of(queues: Sequence[Queue], planner: Planner) -> list[Send]:
    return [
        Send(
            way.task,
            way.mode,
            float(planner.link.costs(way, queue.period).size),
            1 / (queue.period * planner.link.slot_seconds),
            queue.error(way, planner.link),
            way.video,
            count,
            queue.share * count / sum(queue.cameras.values()),
        )
        for queue in queues
        for way, count in queue.cameras.items()
    ]


def worst_errors(queues: Sequence[Queue], planner: Planner) -> dict[str, float]:
    """For each task, of any camera."""
    return {s.task: s.error for s in sorted(sends_of(queues, planner), key=lambda s: s.error)}


def _solve(
    planner: Planner, targets: Targets, cameras: int | None
) -> tuple[int, int | None, list[Queue]]:
    count, reach = planner.cameras(targets) if cameras is None else cameras, 1
    queues: list[Queue] = []
    # So many may be asked for that their turns outlast the curves.
    while count and not (queues := planner.plan(count, targets, reach)) and reach < _FARTHEST:
        reach *= 2
    limits = targets or worst_errors(queues, planner)
    return count, most_cameras(planner.ways, planner.link, limits) if limits else None, queues


def _freshest(planner: Planner, task: str) -> float:
    return min(way.curve.error[0] for way in ways_of(planner.ways[task]))


def _doubts(
    planner: Planner,
    targets: Targets,
    cameras: int,
    queues: Sequence[Queue],
    asked: bool,
    unreachable: Mapping[str, float],
) -> Iterator[str]:
    ages = min(len(way.curve.error) for each in planner.ways.values() for way in ways_of(each))
    oldest = f"the oldest measured age, {time_text(ages * planner.link.slot_seconds)}"
    for task, target in targets.items():
        if queues and task not in unreachable and target < _freshest(planner, task) * (1 - SLACK):
            yield (
                f"The {task} target is below the error of a fresh update. It can be met only "
                "where the curve dips with age, which may be noise."
            )
    if asked and any(queue.start + queue.period > ages + SLACK for queue in queues):
        yield (
            f"These turns outlast {oldest}. Later ages count as the curve's last value, so the "
            "real error may be higher. Raise max_age."
        )
    elif not asked and planner.load(cameras + 1, targets, reach=4) <= 1 + SLACK:
        yield f"More cameras may fit, but their turns would outlast {oldest}. Raise max_age."
    elif not cameras and not unreachable:
        if not (single := planner.plan(1, targets)):
            link, each = planner.link, map(ways_of, planner.ways.values())
            slots = max(min(link.lag(w) + link.slots_to_send(w) for w in ways) for ways in each)
            yield (
                f"The quickest update takes {time_text(slots * link.slot_seconds)}, so turns would "
                f"outlast {oldest}. Add smaller ways with task.NAME.send."
            )
        video = next(iter(next(iter(planner.ways.values()))))
        for task, error in worst_errors(single, planner).items():
            seeing = "" if video == OVERALL else f" like {video}"
            yield f"One camera{seeing} would have a {task} error of {number_text(error)}."
