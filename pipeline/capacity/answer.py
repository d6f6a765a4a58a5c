"""The answer for a steady link: the plan, how sure it is, and what else could have been sent."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from pipeline.capacity.bound import least_error, most_cameras
from pipeline.capacity.doubts import doubts_about
from pipeline.capacity.planning import Planner, Queue, Targets
from pipeline.capacity.question import Plan, Question, Send
from pipeline.capacity.turns import SLACK
from pipeline.capacity.video import VideoPlan, slowest_camera, video_plans
from pipeline.replay.attempt import Attempt
from pipeline.replay.check import Check
from pipeline.replay.trace import RecordedLink
from pipeline.replay.trigger import OnChange

# For each way alone, so many of the widest other tasks are planned again. The rest keep their rate
# for each camera, or the work would grow with the square of the tasks.
_REPLANNED = 2


class Alone(NamedTuple):
    """The answer if a task had only this way, at its worst camera. A value is None with no plan."""

    task: str
    mode: str
    bytes: float
    cameras: int
    most_cameras: int | None
    per_second: float | None
    error: float | None
    uplink: float | None


@dataclass(frozen=True, repr=False)
class Answer:
    """docs/capacity.md explains the fields that are also keys of the JSON."""

    question: Question
    planner: Planner  # its link has the least rate, if that was sought
    queues: Sequence[Queue]
    cameras: int
    most_cameras: int | None
    band: tuple[float, float] | None  # on the cameras or on the rate, whichever was sought
    sends: Sequence[Send]
    alone: Sequence[Alone]
    video: Sequence[VideoPlan]  # at its best rate, and then as plain streaming
    slowest_camera: float | None  # the seconds of compute beyond which video wins
    unreachable: Mapping[str, float]  # the least error of each task whose target is below it
    notes: Sequence[str]
    replay: Sequence[Check] = ()
    when: str = "always"  # or "busy", if the errors are over the frames with something in them
    footage: str = "the footage"  # what the curves rest on, as in "30 s of footage"
    attempt: Attempt | None = None  # the plan in the replay, or one camera's if none fits
    recorded: RecordedLink | None = None  # then the planner's figures are for its mean rate
    trigger: OnChange | None = None

    @property
    def plan(self) -> Plan:
        return Plan(self.planner, self.cameras, self.queues)

    @property
    def targets(self) -> Targets:
        return self.question.targets

    @property
    def cameras_low(self) -> int | None:
        return int(self.band[0]) if self.band and self.question.sought == "cameras" else None

    @property
    def cameras_high(self) -> int | None:
        return int(self.band[1]) if self.band and self.question.sought == "cameras" else None

    @property
    def meets_targets(self) -> bool:
        return bool(self.sends) and not any(map(self.misses, self.sends))

    def worst(self, task: str, figure: str = "error") -> float:
        """Give the highest value of a field of the task's sends, or NaN if none has one."""
        values = (getattr(send, figure) for send in self.sends if send.task == task)
        return max((value for value in values if value is not None), default=math.nan)

    def misses(self, send: Send) -> bool:
        target = self.targets.get(send.task, send.error)
        return send.error > target + 2 * SLACK * abs(target)


def solve(
    planner: Planner, targets: Targets, cameras: int | None = None, find_uplink: bool = False
) -> Answer:
    """Find the most cameras, the least error of so many, or their least rate. It has no replay."""
    question = Question(targets, cameras, find_uplink)
    plan = question.plan(planner)
    unreachable = {}
    for task, target in targets.items():
        least = max(least_error(m.values(), planner.link) for m in planner.ways[task].values())
        if target < least - SLACK * abs(least):
            unreachable[task] = least
    # With the cameras and the link both given, video is asked how many it carries as well.
    rival = Question(targets or plan.errors()) if question.sought == "error" else question
    video = video_plans(rival, planner) if rival.targets else []
    return Answer(
        question=question,
        planner=plan.planner,
        queues=plan.queues,
        cameras=plan.cameras,
        most_cameras=bound_of(plan.planner, targets or plan.errors()),
        band=question.band(plan),
        sends=plan.sends(),
        alone=list(_each_alone(question, plan)),
        video=video,
        slowest_camera=slowest_camera(rival, planner, video[0]) if video else None,
        unreachable=unreachable,
        notes=list(doubts_about(question, plan, unreachable)),
    )


def _each_alone(question: Question, best: Plan) -> Iterator[Alone]:
    planner, link = best.planner, best.planner.link
    errors, shares = best.errors(), best.shares()
    by_share = sorted(shares, key=lambda task: -shares[task])
    for task, videos in planner.ways.items():
        minor = [other for other in by_share if other != task][_REPLANNED:]
        held = [queue for queue in best.queues if queue.way.task in minor]
        for name in (names := next(iter(videos.values()))):
            only = planner.only(task, name, best.queues)
            plan = question.plan(only.holding(held, best.cameras)) if len(names) > 1 else best
            sends = [send for send in plan.sends() if send.task == task]
            worst = max(sends, key=lambda send: send.error, default=None)
            period = 1 / (worst.per_second * link.slot_seconds) if worst else 1
            limits = question.targets or (errors | plan.errors() if plan.queues else {})
            yield Alone(
                task=task,
                mode=name,
                bytes=fmean(float(link.costs(ways[name], period).size) for ways in videos.values()),
                cameras=plan.cameras,
                most_cameras=None if question.find_uplink else bound_of(only, limits),
                per_second=worst and worst.per_second,
                error=worst and worst.error,
                uplink=worst and plan.uplink,
            )


def bound_of(planner: Planner, limits: Targets) -> int | None:
    return most_cameras(planner.ways, planner.link, limits) if limits else None
