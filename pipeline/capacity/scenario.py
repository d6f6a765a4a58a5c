"""A plan's system as a scenario for `aoi schedule`, in whole slots and with a channel a byte."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.capacity.link import Link, MeasuredWay, Ways, in_turn
from pipeline.capacity.planning import Queue, ways_of
from pipeline.capacity.turns import SLACK
from scheduler.limits import MAX_COUNT


def scenario(
    ways: Ways, link: Link, queues: Sequence[Queue], cameras: int, scales: Mapping[str, float]
) -> dict[str, Any]:
    """A task's weight is 1 over its scale, so that unlike errors count alike."""
    channels = min(max(int(link.bytes_per_slot + SLACK), 1), MAX_COUNT)
    chosen = {way for queue in queues for way in queue.cameras}
    shares = dict.fromkeys(ways, 0.0)
    for queue in queues:
        shares[next(iter(queue.cameras)).task] += queue.share

    def sending(way: MeasuredWay) -> int:
        return max(math.ceil(link.slots_to_send(way) / shares[way.task] - SLACK), 1)

    def mode(way: MeasuredWay) -> dict[str, Any]:
        lead, slots = round(way.compute / link.slot_seconds), sending(way)
        width = max(math.ceil(link.slots_to_send(way) * channels / slots - 1e-6), 1)
        return {
            "name": way.mode,
            "curve": names[way],
            "slots": lead + slots,
            "channels": [0] * lead + [width] * slots if lead else width,
            "delivery": link.delivery,
        }

    counts = in_turn(cameras, list(next(iter(ways.values()))))
    names = {
        way: f"{way.task}/{way.video}/{way.mode}"
        for videos in ways.values()
        for way in ways_of({video: videos[video] for video in counts})
        if way in chosen or link.lag(way) + sending(way) < len(way.curve.error)
    }
    sources = [
        {
            "name": video,
            "count": count,
            "compute": len(ways),
            "tasks": [
                {
                    "name": task,
                    "weight": 1 / (abs(scales[task]) or 1),
                    "delay": round(link.delay / link.slot_seconds),
                    "modes": [mode(way) for way in ways[task][video].values() if way in names],
                }
                for task in ways
            ],
        }
        for video, count in counts.items()
    ]
    curves = {name: {"values": way.curve.error.tolist()} for way, name in names.items()}
    return {"objective": "average", "channels": channels, "sources": sources, "curves": curves}
