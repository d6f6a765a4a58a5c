"""Sentences on what limits a plan, and on where it rests on little."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pipeline.capacity.bound import least_error
from pipeline.capacity.planning import Planner, Targets, ways_of
from pipeline.capacity.question import Plan, Question, at_rate
from pipeline.capacity.turns import SLACK
from pipeline.capacity.units import number_text, time_text
from pipeline.evaluation.records import OVERALL

_UNMEASURED_SHARE = 0.02  # of the time, from which ages past the curve's end are worth a note


def doubts_about(question: Question, plan: Plan, unreachable: Mapping[str, float]) -> Iterator[str]:
    planner, targets, oldest = plan.planner, question.targets, oldest_age(plan.planner)
    for task, target in targets.items():
        freshest = min(way.curve.error[0] for way in ways_of(planner.ways[task]))
        if task in unreachable:
            yield from _cause(planner, task, target)
        elif plan.queues and target < freshest * (1 - SLACK):
            yield (
                f"The {task} target is below the error of a fresh update. It can be met only "
                "where the curve dips with age, which may be noise."
            )
    if any(queue.start + queue.period > planner.ages + SLACK for queue in plan.queues):
        yield (
            f"These turns outlast {oldest}. Later ages count as the curve's last value, "
            "so the real error may be higher. Raise max_age."
        )
        return
    if (share := _unmeasured(plan)) >= _UNMEASURED_SHARE:
        yield (
            f"After losses an update outlasts {oldest}, for {share:.0%} of the time. "
            "That counts as the curve's last value, so the error may be higher. Raise max_age."
        )
    if question.sought == "cameras" and (note := capped(planner, plan.cameras, targets)):
        yield note
    elif question.sought == "uplink" and plan.queues:
        if at_rate(planner, 0.95 * plan.uplink).load(plan.cameras, targets, reach=4) <= 1:
            yield f"A lower rate may do, but turns would outlast {oldest}. Raise max_age."
    elif not plan.queues and not unreachable:
        yield from _one_camera(planner, targets)


def capped(planner: Planner, cameras: int, targets: Targets) -> str | None:
    """Say so if it is the length of the curves that stops the count at `cameras`."""
    if planner.load(cameras + 1, targets, reach=4) > 1 + SLACK:
        return None
    oldest = oldest_age(planner)
    return f"More cameras may fit, but their turns would outlast {oldest}. Raise max_age."


def oldest_age(planner: Planner) -> str:
    return f"the oldest measured age, {time_text(planner.ages * planner.link.slot_seconds)}"


def _unmeasured(plan: Plan) -> float:
    """Give the largest share of the time for which a camera's update is older than the curves."""
    beyond, link = np.append(np.zeros(plan.planner.ages), 1), plan.planner.link
    return max((queue.error(queue.way, link, beyond) for queue in plan.queues), default=0)


def _cause(planner: Planner, task: str, target: float) -> Iterator[str]:
    """Name the delay and compute, if the target could be met without them."""
    prompt = planner.changed(lambda way: replace(way, compute=0)).ways[task]
    link = replace(planner.link, delay=0)
    if max(least_error(ways.values(), link) for ways in prompt.values()) <= target:
        yield f"It is the delay and the compute time that put the {task} target out of reach."


def _one_camera(planner: Planner, targets: Targets) -> Iterator[str]:
    link = planner.link
    if not (queues := planner.plan(1, targets)):
        each = map(ways_of, planner.ways.values())
        slots = max(min(link.lag(w) + link.slots_to_send(w) for w in ways) for ways in each)
        yield (
            f"The quickest update takes {time_text(slots * link.slot_seconds)}, so turns would "
            f"outlast {oldest_age(planner)}. Add smaller ways with task.NAME.send."
        )
    video = planner.all_ways[0].video
    for task, error in Plan(planner, 1, queues).errors().items():
        seeing = "" if video == OVERALL else f" like {video}"
        yield f"One camera{seeing} would have a {task} error of {number_text(error)}."
