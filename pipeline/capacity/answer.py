"""The answer for a steady link: the plan, how sure it is, and what else could have been sent."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from pipeline.capacity.band import band_of
from pipeline.capacity.bound import least_error, most_cameras
from pipeline.capacity.doubts import doubts_about
from pipeline.capacity.planning import Planner, Queue, Targets
from pipeline.capacity.question import Plan, Question, Send
from pipeline.capacity.turns import SLACK
from pipeline.capacity.video import VideoPlan, slowest_camera, video_plans
from pipeline.replay.check import Check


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
        most_cameras=_bound(plan, targets),
        band=band_of(question, plan),
        sends=plan.sends(),
        alone=list(_each_alone(question, plan)),
        video=video,
        slowest_camera=slowest_camera(rival, planner, video[0]) if video else None,
        unreachable=unreachable,
        notes=list(doubts_about(question, plan, unreachable)),
    )


def _bound(plan: Plan, targets: Targets) -> int | None:
    limits = targets or plan.errors()
    return most_cameras(plan.planner.ways, plan.planner.link, limits) if limits else None


def _each_alone(question: Question, best: Plan) -> Iterator[Alone]:
    planner = best.planner
    for task, videos in planner.ways.items():
        for name in (names := next(iter(videos.values()))):
            plan = question.plan(planner.only(task, name, best.queues)) if len(names) > 1 else best
            queues = [queue for queue in plan.queues if queue.way.task == task]
            sends = Plan(plan.planner, plan.cameras, queues).sends()
            worst = max(sends, key=lambda send: send.error, default=None)
            period = 1 / (worst.per_second * planner.link.slot_seconds) if worst else 1
            yield Alone(
                task=task,
                mode=name,
                bytes=fmean(
                    float(planner.link.costs(v[name], period).size) for v in videos.values()
                ),
                cameras=plan.cameras,
                most_cameras=_bound(plan, question.targets),
                per_second=worst and worst.per_second,
                error=worst and worst.error,
                uplink=worst and plan.uplink,
            )
