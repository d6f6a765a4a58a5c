"""The answer to "why not just stream video?", for a study that measured a video way.

A plan pays for each task's updates apart. Here one stream serves every task that lists its way.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from pipeline.capacity.link import MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Question, at_rate
from pipeline.capacity.turns import SLACK

_STEPS = 2**16  # of the oldest age, in which a camera's time is found


class VideoPlan(NamedTuple):
    """The best that video does. `cameras` is 0 if no stream meets the targets."""

    mode: str
    every_frame: bool  # plain streaming, as against video at its best rate
    cameras: int
    uplink: float  # bits a second
    bytes: float | None  # of a frame
    per_second: float | None
    errors: Mapping[str, float]  # by task, of the worst camera, or of one alone if none fits


def video_plans(question: Question, planner: Planner) -> list[VideoPlan]:
    """Give video at its best rate and then plain streaming, or nothing without a video way."""
    names = dict.fromkeys(way.mode for way in planner.all_ways if way.is_video)
    return [
        min((_with_stream(question, planner, name, every_frame) for name in names), key=_rank)
        for every_frame in ((False, True) if names else ())
    ]


def slowest_camera(question: Question, planner: Planner, video: VideoPlan) -> float | None:
    """Find the most seconds that a camera's model may take and still do as well as this video.

    It is 0 if video wins even against a model that takes no time. It is None if video serves no
    camera, or if some task has no way in which the camera runs the model.
    """

    def with_model(way: MeasuredWay, seconds: float) -> MeasuredWay | None:
        if way.task not in video.errors:
            return way
        return None if way.sends == "frame" else replace(way, compute=seconds)

    def keeps_up(seconds: float) -> bool:
        slower = at_rate(planner, video.uplink).changed(lambda way: with_model(way, seconds))
        return slower.load(video.cameras, question.targets) <= 1 + SLACK

    modelled = {way.task for way in planner.all_ways if way.sends != "frame"}
    if not video.cameras or not modelled >= set(video.errors):
        return None
    oldest = max(len(way.curve.error) for way in planner.all_ways) * planner.link.slot_seconds
    step = oldest / _STEPS
    return step * bisect_left(range(1, _STEPS), True, key=lambda steps: not keeps_up(steps * step))


def _with_stream(question: Question, planner: Planner, name: str, every_frame: bool) -> VideoPlan:
    """Plan a stream for each task that it serves, and keep that of the most demanding."""
    planner = planner.changed(
        lambda way: replace(way, every_frame=every_frame) if way.mode == name else way
    )
    served = list(dict.fromkeys(way.task for way in planner.all_ways if way.mode == name))

    def for_task(task: str) -> VideoPlan:
        own = planner.changed(lambda way: None if way.task in set(served) - {task} else way)
        plan = question.plan(own.only(task, name, ()))
        link, cameras = plan.planner.link, plan.cameras if plan.queues else 0
        queues = plan.queues or plan.planner.plan(1, question.targets)
        if not (queues := [queue for queue in queues if queue.way.mode == name]):
            return VideoPlan(name, every_frame, 0, link.uplink, None, None, {})
        seen = [(queue, way.video) for queue in queues for way in queue.cameras]
        errors = {
            each: max(queue.error(planner.ways[each][video][name], link) for queue, video in seen)
            for each in served
        }
        quickest = min(queues, key=lambda queue: queue.period)
        frames = quickest.way.stride if every_frame else 1
        size = float(link.costs(quickest.way, quickest.period).size) / frames
        per_second = frames / (quickest.period * link.slot_seconds)
        return VideoPlan(name, every_frame, cameras, link.uplink, size, per_second, errors)

    return max(map(for_task, served), key=_rank)


def _rank(plan: VideoPlan) -> tuple[float, float, float]:
    return -plan.cameras, plan.uplink, sum(plan.errors.values()) if plan.errors else math.inf
