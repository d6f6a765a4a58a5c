"""A plan's system as a scenario for `aoi schedule`, in whole slots and with a channel a byte."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.capacity.answer import Answer
from pipeline.capacity.link import Link, MeasuredWay, in_turn
from pipeline.capacity.planning import Queue
from pipeline.capacity.turns import SLACK, mean_error
from pipeline.capacity.units import number_text
from scheduler.limits import MAX_COUNT

_CLOSE = 0.03  # the part of the plan's error by which the scenario's may differ with no note
_EXTRA_SLOTS = 8  # over which an update may be spread, so that the cameras fill the link


class _Rounded(NamedTuple):
    """A way in whole slots, and about the error of its cameras' turns in them."""

    lead: int  # slots in which it holds no channel
    slots: int
    width: int
    delivery: float
    error: float


def scenario(answer: Answer) -> tuple[dict[str, Any], list[str]]:
    """Give the scenario, and a note for each task whose error in it is not the plan's.

    A task's weight is 1 over its target, or else over its error, so that unlike errors count alike.
    """
    ways, link = answer.planner.ways, answer.planner.link
    channels = min(max(int(link.bytes_per_slot + SLACK), 1), MAX_COUNT)
    delay = round(link.delay / link.slot_seconds)
    # A way that the plan does not send gets the size of the period that it would have alone.
    rates = {(row.task, row.mode): row.per_second for row in answer.alone if row.per_second}
    tasks: dict[str, dict[str, Any]] = {video: {} for video in next(iter(ways.values()))}
    curves = {}
    errors: dict[str, tuple[float, ...]] = {}
    for queue in answer.queues:
        for chosen in queue.cameras:
            task, modes = chosen.task, []
            for way in ways[task][chosen.video].values():
                rate = None if way is chosen else rates.get((task, way.mode))
                period = 1 / (rate * link.slot_seconds) if rate else queue.period
                options = _roundings(way, link, queue, period, channels, delay)
                if way is chosen:
                    planned = queue.error(way, link)
                    found = min(options, key=lambda each: _distance(each.error, planned))
                    errors[task] = max(errors.get(task, ()), (planned, found.error))
                elif (found := options[0]).lead + found.slots + delay >= len(way.curve.error):
                    continue
                name = f"{task}/{way.video}/{way.mode}"
                curves[name] = {"values": way.curve.error.tolist()}
                modes.append(_mode(way.mode, name, found))
            tasks[chosen.video][task] = modes
    scales = {task: planned for task, (planned, _) in errors.items()} | dict(answer.targets)
    sources = [
        {
            "name": video,
            "count": count,
            "compute": len(ways),
            "tasks": [
                {"name": task, "weight": 1 / (abs(scales[task]) or 1), "delay": delay, "modes": own}
                for task, own in tasks[video].items()
            ],
        }
        for video, count in in_turn(answer.cameras, list(tasks)).items()
    ]
    notes = [
        f"The plan's {task} error is {number_text(planned)}, and the scenario's about "
        f"{number_text(rounded)}. A scenario has whole slots, and sends a lost update again."
        for task, (planned, rounded) in errors.items()
        if abs(rounded - planned) > _CLOSE * abs(planned)
    ]
    if answer.recorded or (answer.trigger and answer.trigger.used):
        notes.append("A scenario has a steady link of the mean rate, and is blind to content.")
    system = {"objective": "average", "channels": channels, "sources": sources, "curves": curves}
    return system, notes


def _distance(error: float, planned: float) -> float:
    """Count all roundings within a third of `_CLOSE` as equal, so that the plainest is taken."""
    return max(abs(error - planned), _CLOSE / 3 * abs(planned))


def _roundings(
    way: MeasuredWay, link: Link, queue: Queue, period: float, channels: int, delay: int
) -> list[_Rounded]:
    """List the ways to round, the plainest first."""
    costs, cameras = link.costs(way, period), sum(queue.cameras.values())
    length, delivery = float(costs.wire) / link.bytes_per_slot, max(float(costs.usable), SLACK)
    fewest = max(math.ceil(length / queue.share - SLACK), 1)
    # The delay is the task's, so the lead takes up what rounding it has left.
    nearest = max(math.floor(link.lag(way) - delay + 0.5), 0)
    leads = dict.fromkeys([nearest, max(nearest - 1, 0), nearest + 1])
    perfect, found = Link(1, 1).costs(way, np.ones(1)), []
    for slots, lead in itertools.product(range(fewest, fewest + _EXTRA_SLOTS), leads):
        width = max(math.ceil(length * channels / slots - 1e-6), 1)
        together = max(queue.share * channels / width + SLACK, 1)
        # A link that is shared with other tasks wastes no part of its channels on this one.
        together = math.floor(together) if queue.share > 1 - SLACK else together
        turns = max(cameras * slots / together, lead + slots) / delivery
        start, every = np.array([[delay + lead + slots - 1], [turns]], float)
        error = float(mean_error(way.curve.error, start, every, perfect)[0])
        found.append(_Rounded(lead, slots, width, delivery, error))
    return found


def _mode(name: str, curve: str, way: _Rounded) -> dict[str, Any]:
    return {
        "name": name,
        "curve": curve,
        "slots": way.lead + way.slots,
        "channels": [0] * way.lead + [way.width] * way.slots if way.lead else way.width,
        "delivery": way.delivery,
    }
