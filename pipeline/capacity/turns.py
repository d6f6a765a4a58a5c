"""The error of cameras that take turns on a share of a link.

Each of n cameras sends every P slots, and an update takes L slots. The receiver uses the newest
usable update that has arrived when a slot begins. With p(δ) the curve, a camera's mean error is

    Σ_j w_j · (1/P) ∫ p(⌈x⌉) dx  over  a + jP < x < a + (j + 1) P,

where w_j is the chance that the last j updates were not usable, and the one before them was.

- Back to back: P = n L, and a = lag + L. The turns drift against the frames, so that every camera
  meets every phase.
- Aligned: an update starts in the slot of its frame and first serves at a whole age a + 1. A slot
  holds ⌊1/L⌋ updates, or an update ⌈L⌉ slots. That leaves some of the link idle, and saves age.

Nothing is sent again. One update in m is a keyframe, which arrives with chance k. The others
arrive with chance q, and are usable only if all since the last keyframe arrived too. Then

    w_0 = (k/m) (1 − q^m) / (1 − q),    w_{rm + t} = (k/m) (1 − k)^r (1 − k q^(m − t) [t > 0]).

A way with no memory has m = 1, which gives w_j = k (1 − k)^j.
"""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay, UpdateCosts

# One way of taking turns. `start` is a, and `mode` a place in the task's ways.
TURNS = np.dtype(
    [(name, float) for name in ("share", "error", "start", "period")]
    + [("aligned", bool), ("mode", int)]
)
SLACK = 1e-9  # for rounding, so that ten tenths of a slot fit in one
_SHARES = 1000  # tried for each way, in even ratios up to the whole link
_FEW = 64  # with more cameras, sending is too small a part of a period to matter
_NEGLIGIBLE = 1e-13  # the chance of all longer runs of lost updates


def mean_error(
    curve: np.ndarray, start: np.ndarray, period: np.ndarray, costs: UpdateCosts
) -> np.ndarray:
    """Give the error for each a and P. The curve's last value holds for all later ages."""
    ages, area = np.arange(len(curve) + 1), np.append(0, np.cumsum(curve - curve[-1]))
    error, live = np.full(len(start), curve[-1], float), np.arange(len(start))
    weight, left, missed = costs.usable, np.ones(len(start)), 0
    before = np.interp(start, ages, area)
    while len(live):
        start, left, missed = start + period, left - weight, missed + 1
        after = np.interp(start, ages, area)
        error[live] += weight * (after - before) / period
        keep = (start < len(curve)) & (left > _NEGLIGIBLE)
        live, start, period, before, left = (a[keep] for a in (live, start, period, after, left))
        weight = _weight(missed, *(each[live] for each in costs[2:]))
    return error


def _weight(missed: int, delivery: np.ndarray, key: np.ndarray, cycle: np.ndarray) -> np.ndarray:
    """Give w_j for a j of at least 1."""
    rounds, rest = np.divmod(missed, cycle)
    return key / cycle * (1 - key) ** rounds * (1 - key * delivery ** (cycle - rest) * (rest > 0))


def choices(ways: Sequence[MeasuredWay], cameras: int, link: Link, reach: float = 1) -> np.ndarray:
    """Find the best turns at each share for cameras that send one way, judged by the worst video.

    Unless an update is lost, none lets an age pass `reach` times the oldest that was measured.
    """
    oldest = reach * min(len(way.curve.error) for way in ways)
    lag, compute = link.lag(ways[0]), ways[0].compute / link.slot_seconds
    shortest = _shortest_turn(ways, cameras, link, oldest)
    if cameras * shortest > oldest + SLACK:
        return np.zeros(0, TURNS)
    length = shortest / np.geomspace(min(cameras * shortest / oldest, 1), 1, _SHARES)

    turns = np.zeros((3, _SHARES), TURNS)
    turns["aligned"][:2] = True
    # The first age may leave only a part of the slot to send in. A slot later, all of it serves.
    first = np.maximum(np.ceil(lag + length - SLACK), 1) + np.arange(2)[:, None]
    window = np.minimum(first - lag, np.maximum(np.ceil(length - SLACK), 1))
    fitting = np.maximum(np.floor(np.minimum(window, 1) / length + SLACK), 1)
    period = cameras * np.where(length > 1, np.ceil(length - SLACK), 1 / fitting)
    turns["start"] = [*(first - 1), lag + length]
    turns["period"][:2] = np.maximum(period, max(np.ceil(compute - SLACK), 1))
    turns["period"][2] = np.maximum(cameras * length, max(compute, 1))
    # Rounding a period up enlarges an update with memory, which then needs all of its window.
    lengths = np.array([*(window / fitting), length] if ways[0].memory else [length] * 3)

    useful = turns["start"] + turns["period"] <= oldest + SLACK
    useful[1] &= turns["period"][1] < turns["period"][0]
    useful[:2, 1:] &= (np.diff(turns["period"][:2]) != 0) | (np.diff(first) != 0)
    if ways[0].every_frame:
        useful &= turns["period"] <= 1 + SLACK
    turns = turns[useful]
    costs = [link.costs(way, turns["period"]) for way in ways]
    whole = np.max([each.wire for each in costs], axis=0) / link.bytes_per_slot
    turns["share"] = whole / lengths[useful]
    turns["error"] = -math.inf
    for way, own in zip(ways, costs, strict=True):
        starts = [turns["start"]]
        if (np.diff(way.curve.error) < 0).any():
            # A link does not hold updates back, and where a curve dips an early one is worse.
            starts.append(first_use(lag + whole, turns["aligned"]))
        errors = [mean_error(way.curve.error, a, turns["period"], own) for a in starts]
        turns["error"] = np.max([turns["error"], *errors], axis=0)
    turns = turns[turns["share"] <= 1 + SLACK]
    if ways[0].memory and cameras < _FEW and (link.packet_loss or link.delivery < 1):
        # Each update risks the stream, so a few cameras may do best to leave some turns empty.
        turns = np.concatenate([turns, choices(ways, 2 * cameras, link, reach)])
    return unbeaten(turns)


def first_use(arrival: np.ndarray | float, aligned: np.ndarray | bool) -> np.ndarray:
    """Give a for an update that arrives so many slots after its frame."""
    return np.where(aligned, np.maximum(np.ceil(arrival - SLACK), 1) - 1, arrival)


def _shortest_turn(ways: Sequence[MeasuredWay], cameras: int, link: Link, oldest: float) -> float:
    """Find L with the whole link. With memory, L sets the period and the period sets the size."""
    if not ways[0].memory or ways[0].every_frame:
        return max(map(link.slots_to_send, ways))
    low, high = 0.5 / link.bytes_per_slot, oldest / cameras
    least_period = max(ways[0].compute / link.slot_seconds, 1)
    for _ in range(5):
        length = np.geomspace(min(low, high), high, _SHARES)
        period = np.maximum(cameras * length, least_period)
        wire = np.max([link.costs(way, period).wire for way in ways], axis=0)
        if not len(fitting := np.flatnonzero(wire <= length * link.bytes_per_slot * (1 + 1e-12))):
            return math.inf
        low, high = length[max(fitting[0] - 1, 0)], length[fitting[0]]
    return high


def unbeaten(turns: np.ndarray) -> np.ndarray:
    """Keep, by rising share, the turns with less error than all that take less of the link."""
    order = np.lexsort((turns["error"], turns["share"]))
    least = np.minimum.accumulate(turns["error"][order])
    return turns[order[np.diff(least, prepend=np.inf) < 0]]
