"""The error of cameras that take turns on a share of a link.

Each of n cameras sends every P slots, and an update takes L slots. The receiver uses the newest
update that has arrived when a slot begins. With p(δ) the curve, a camera's mean error is

    Σ_j q (1 − q)^j · (1/P) ∫ p(⌈x⌉) dx  over  a + jP < x < a + (j + 1) P,

where q is the delivery and j counts the updates dropped since the last that arrived.

- Back to back: P = n L, and a = lag + L. The turns drift against the frames, so that every camera
  meets every phase.
- Aligned: an update starts in the slot of its frame and first serves at a whole age a + 1. A slot
  holds ⌊1/L⌋ updates, or an update ⌈L⌉ slots. That leaves some of the link idle, and saves age.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay

# One way of taking turns. `start` is a, and `mode` a place in the task's ways.
TURNS = np.dtype(
    [(name, float) for name in ("share", "error", "start", "period")]
    + [("aligned", bool), ("mode", int)]
)
SLACK = 1e-9  # for rounding, so that ten tenths of a slot fit in one
_SHARES = 1000  # tried for each way, in even ratios up to the whole link


def mean_error(
    curve: np.ndarray, start: np.ndarray, period: np.ndarray, delivery: float
) -> np.ndarray:
    """For each a and P. The curve's last value holds for all later ages."""
    ages, area = np.arange(len(curve) + 1), np.append(0, np.cumsum(curve - curve[-1]))
    error, live = np.full(len(start), curve[-1]), np.arange(len(start))
    chance, before = delivery, np.interp(start, ages, area)
    while len(live) and chance > SLACK / 10:
        start = start + period
        after = np.interp(start, ages, area)
        error[live] += chance * (after - before) / period
        keep = start < len(curve)
        live, start, period, before = live[keep], start[keep], period[keep], after[keep]
        chance *= 1 - delivery
    return error


def choices(ways: Sequence[MeasuredWay], cameras: int, link: Link, reach: float = 1) -> np.ndarray:
    """The best turns at each share for cameras that send one mode, judged by the worst of `ways`.

    Unless an update is dropped, none lets an age pass `reach` times the oldest that was measured.
    """
    oldest = reach * min(len(way.curve.error) for way in ways)
    whole, lag = max(map(link.slots_to_send, ways)), link.lag(ways[0])
    if cameras * whole > oldest + SLACK:
        return np.zeros(0, TURNS)
    share = np.geomspace(min(cameras * whole / oldest, 1), 1, _SHARES)
    length, compute = whole / share, ways[0].compute / link.slot_seconds

    turns = np.zeros((3, _SHARES), TURNS)
    turns["share"], turns["aligned"][:2] = share, True
    # The first age may leave only a part of the slot to send in. A slot later, all of it serves.
    first = np.maximum(np.ceil(lag + length - SLACK), 1) + np.arange(2)[:, None]
    fitting = np.maximum(np.floor(np.minimum(first - lag, 1) / length + SLACK), 1)
    period = cameras * np.where(length > 1, np.ceil(length - SLACK), 1 / fitting)
    turns["start"] = [*(first - 1), lag + length]
    turns["period"][:2] = np.maximum(period, max(np.ceil(compute - SLACK), 1))
    turns["period"][2] = np.maximum(cameras * length, max(compute, 1))

    useful = turns["start"] + turns["period"] <= oldest + SLACK
    useful[1] &= turns["period"][1] < turns["period"][0]
    useful[:2, 1:] &= (np.diff(turns["period"][:2]) != 0) | (np.diff(first) != 0)
    turns = turns[useful]
    timing = turns["start"], turns["period"], link.delivery
    turns["error"] = np.max([mean_error(way.curve.error, *timing) for way in ways], axis=0)
    return unbeaten(turns)


def unbeaten(turns: np.ndarray) -> np.ndarray:
    """By rising share, those with less error than all that take less of the link."""
    order = np.lexsort((turns["error"], turns["share"]))
    least = np.minimum.accumulate(turns["error"][order])
    return turns[order[np.diff(least, prepend=np.inf) < 0]]
