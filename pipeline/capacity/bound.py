"""The most cameras that any schedule could carry, if it is blind to what the frames show.

Whatever the schedule, a camera's time divides into stretches in which the receiver holds one
update. A stretch of k slots costs 1/q updates in the mean, where q is the chance that one arrives.
Its error is at least the least mean of the curve over k ages in a row, from the youngest at which
an update can arrive. A linear program mixes stretches, for the least of the link that meets the
target. It drops only the rule that cameras cannot send at the same moment, so it holds with
retries and changes of way too.

With memory, a stretch is the gap between two usable updates. It ends in a keyframe, or in an
update of that gap's size. The second kind fills at most one keyframe interval for each keyframe.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, Ways
from pipeline.capacity.turns import SLACK

_SOLVER_SLACK = 1e-7
_LEAST_CHANCE = 1e-6  # keeps the program well scaled, and can only raise the bound


def most_cameras(ways: Ways, link: Link, targets: Mapping[str, float]) -> int | None:
    """Give the bound, or None if there is none because each curve's last value meets its target."""
    by_task = [
        [_least_share(tuple(each.values()), link, targets[task]) for each in videos.values()]
        for task, videos in ways.items()
    ]
    needed = np.cumsum(np.sum(by_task, axis=0)) * (1 - _SOLVER_SLACK)
    if needed[-1] == 0:
        return None
    rounds, left = divmod(1.0, float(needed[-1]))
    return int(rounds) * len(needed) + int(np.count_nonzero(needed <= left))


def least_error(ways: Iterable[MeasuredWay], link: Link) -> float:
    """Bound the error that a camera could have on a link of any rate."""
    error, _, busy, _ = np.hstack([_stretches(way, link, math.inf) for way in ways])
    return _mix(error, [busy - 1])


@lru_cache(1024)  # each way alone asks again for the other tasks' shares
def _least_share(ways: tuple[MeasuredWay, ...], link: Link, target: float) -> float:
    parts = [_stretches(way, link, link.bytes_per_slot) for way in ways]
    error, share, busy, unkeyed = np.hstack(parts)
    owners = np.repeat(np.arange(len(ways)), [part.shape[1] for part in parts])
    keyframes = [unkeyed * (owners == place) for place, way in enumerate(ways) if way.memory]
    return _mix(share, [error - target - SLACK * abs(target), busy - 1, *keyframes])


def _stretches(way: MeasuredWay, link: Link, bytes_per_slot: float) -> np.ndarray:
    """List the stretches as (4, stretches), with silence as the last.

    The rows are the error, the share of the link, the share of the camera's time, and the time
    that a stretch takes from the allowance of its keyframes, or gives to it if negative.
    """
    curve, memory = way.curve.error, way.memory
    slots, unkeyed = np.arange(1, len(curve) + 1), np.zeros((1, 1))
    if memory is None:
        costs = link.costs(way)
        wire, chance = costs.wire.reshape(1, 1), costs.delivery.reshape(1, 1)
    else:
        # A gap may be longer than its stretch, and an update may be held back into a dip.
        gaps = np.union1d(slots * way.stride, memory.gaps)
        sizes = _least_from(memory.size(gaps))[np.searchsorted(gaps, slots * way.stride)]
        curve, sizes = _least_from(curve), sizes[None]
        if math.isfinite(memory.key_interval):
            sizes = np.vstack([sizes, np.full(len(slots), memory.key_size)])
            unkeyed = np.array([np.ones(len(slots)), -memory.key_interval / way.stride / slots])
        wire, chance = link.on_wire(sizes), link.arrival(sizes)
    length = wire / bytes_per_slot
    youngest = max(math.ceil(link.lag(way) + length.min() - SLACK), 1)
    excess = np.zeros(2 * len(curve))
    excess[: len(curve[youngest - 1 :])] = curve[youngest - 1 :] - curve[-1]
    area = np.append(0, np.cumsum(excess))
    starts = max(len(curve) - youngest + 1, 1)
    error = curve[-1] + np.array([(area[k : k + starts] - area[:starts]).min() / k for k in slots])
    updates = 1 / (np.maximum(chance, _LEAST_CHANCE) * slots)
    rows = error, updates * length, updates * way.compute / link.slot_seconds, unkeyed
    stretches = np.reshape(np.broadcast_arrays(*rows), (4, -1))
    return np.column_stack([stretches, [curve[-1], 0, 0, 0]])


def _least_from(values: np.ndarray) -> np.ndarray:
    """Replace each value by the least of it and all later ones."""
    return np.minimum.accumulate(values[::-1])[::-1]


def _mix(cost: np.ndarray, limits: list[np.ndarray]) -> float:
    """Find the least mean cost of a mixture whose mean of each limit is at most 0."""
    from scipy.optimize import linprog

    # The solver's tolerances are absolute.
    scale = np.abs(cost[cost != 0]).min(initial=np.inf) if cost.any() else 1.0
    scale = max(scale, 1e-9 * np.abs(cost).max())
    rows = [row / (np.abs(row).max() or 1) for row in limits]
    found = linprog(cost / scale, rows, np.zeros(len(rows)), np.ones((1, len(cost))), [1])
    if found.status == 2:
        return math.inf
    assert found.success, found.message
    return float(found.fun * scale)
