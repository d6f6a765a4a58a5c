"""The most cameras that any schedule could carry, if it does not look at what the frames show.

Whatever the schedule, a camera's time divides into stretches in which the receiver holds one
update. A stretch of k slots in one mode costs 1/q updates in the mean. Its error is at least the
least mean of the curve over k ages in a row, from the youngest at which an update can arrive. A
linear program mixes stretches, for the least of the link that meets the target. It drops only the
rule that cameras cannot send at the same moment, so it holds with retries and changes of mode too.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, Ways
from pipeline.capacity.turns import SLACK

_SOLVER_SLACK = 1e-7


def most_cameras(ways: Ways, link: Link, targets: Mapping[str, float]) -> int | None:
    """None if there is no limit, as a curve's last value meets each target."""
    by_task = [[_least_share(m.values(), link, targets[t]) for m in ways[t].values()] for t in ways]
    needed = np.cumsum(np.sum(by_task, axis=0)) * (1 - _SOLVER_SLACK)
    if needed[-1] == 0:
        return None
    rounds, left = divmod(1.0, float(needed[-1]))
    return int(rounds) * len(needed) + int(np.count_nonzero(needed <= left))


def least_error(ways: Iterable[MeasuredWay], link: Link) -> float:
    """That a camera could have on a link of any rate."""
    error, _, busy = np.hstack([_stretches(way, link, 0) for way in ways])
    return _mix(error, [busy - 1])


def _least_share(ways: Iterable[MeasuredWay], link: Link, target: float) -> float:
    error, share, busy = np.hstack([_stretches(w, link, link.slots_to_send(w)) for w in ways])
    return _mix(share, [error - target - SLACK * abs(target), busy - 1])


def _stretches(way: MeasuredWay, link: Link, length: float) -> np.ndarray:
    """Rows of the error and the shares of the link and the camera's time. The last is silence."""
    curve = way.curve.error
    youngest = max(math.ceil(link.lag(way) + length - SLACK), 1)
    excess = curve[youngest - 1 :] - curve[-1]
    area = np.cumsum(np.concatenate([[0], excess, np.zeros(len(excess))]))
    slots = np.arange(1, len(excess) + 1)
    least = [(area[k : k + len(excess)] - area[: len(excess)]).min() / k for k in slots]
    updates = np.append(1 / (link.delivery * slots), 0)
    error = curve[-1] + np.append(least, 0)
    return np.array([error, updates * length, updates * way.compute / link.slot_seconds])


def _mix(cost: np.ndarray, limits: list[np.ndarray]) -> float:
    """The least mean cost of a mixture whose mean of each limit is at most 0."""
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
