"""Who sends next. Each policy drives a `ClosedLoop` from its first slot to its last."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.turns import SLACK
from pipeline.progress import progress
from pipeline.replay.engine import ClosedLoop
from scheduler import Mode, OnlineScheduler, Problem, Source, Task
from scheduler.limits import MAX_COUNT, MAX_UPDATE_SLOTS

_BATCH = 100_000  # turns that the link is given at once


def back_to_back(loop: ClosedLoop) -> None:
    """The cameras take turns, and each begins as soon as the link is free."""
    order = np.tile(np.arange(loop.senders), math.ceil(_BATCH / loop.senders))
    due = np.full(len(order), -np.inf)
    while loop.free < loop.slots:
        loop.send(order, due)


def paced(loop: ClosedLoop, period: float, aligned: bool, rounds: int | None = None) -> None:
    """The cameras take turns at a plan's times, as turns.py describes them, or late.

    With a number of `rounds` the link is taken to be the plan's own, so no camera has to rest.
    """
    turns = loop.senders * (rounds or math.ceil((loop.warm_up + loop.slots) / period) + 1)
    for first in range(0, turns, _BATCH):
        turn = np.arange(first, min(first + _BATCH, turns))
        due = turn * period / loop.senders
        due = np.floor(due + SLACK) if aligned else due + turn / (turns - 1)
        loop.send(turn % loop.senders, due - loop.warm_up, rests=not rounds)


def first_come(loop: ClosedLoop, periods: Sequence[float]) -> None:
    """Each group's cameras send at a fixed period into one queue, which drops nothing."""
    counts = np.array([group.cameras for group in loop.groups])
    rates, firsts = counts / periods, np.cumsum(counts) - counts
    begin, span = 0.0, _BATCH / rates.sum()
    while begin - loop.warm_up < loop.slots and loop.free < loop.slots:
        turns = [np.arange(math.ceil(begin * r), math.ceil((begin + span) * r)) for r in rates]
        due = np.concatenate([turn / rate for turn, rate in zip(turns, rates, strict=True)])
        senders = [first + turn % n for first, turn, n in zip(firsts, turns, counts, strict=True)]
        order = np.argsort(due, kind="stable")
        by_time = np.concatenate(senders)[order]
        loop.send(by_time, due[order] - loop.warm_up, fresh=False, rests=False)
        begin += span


def scheduled(
    loop: ClosedLoop, policy: Any, periods: Sequence[float], weights: Sequence[float], seed: int
) -> None:
    """In each slot `OnlineScheduler` shares out the bytes that the link has free, among modes.

    It plans with the mean rate, and with each group's sizes at its period. Each sender is a source.
    """
    link, slots = loop.link, np.arange(-loop.warm_up, loop.slots)
    mean = loop.trace.rate / 8 * link.slot_seconds
    unit = max(100 * mean / MAX_COUNT, min(mean / 1000, 1))  # the bytes of a channel
    channels, sources, widest = math.ceil(mean / unit), [], 0
    for group, period, weight in zip(loop.groups, periods, weights, strict=True):
        modes = [_mode(way, link, period, unit, channels) for way in group.ways]
        sources += [Source([Task(modes=modes, weight=weight)], compute=1)] * group.cameras
        widest = max(widest, int(np.max(modes[0].channels)))
    online = OnlineScheduler(Problem(sources, channels, objective="average"), policy, seed=seed)
    ends = loop.trace.bytes_by((slots + 1) * link.slot_seconds)
    counting = progress("Replaying the scheduler", len(slots), " slots", slots.tolist())
    for slot, end in zip(counting, ends, strict=True):
        free = 0.0
        if loop.free < slot + 1:
            free = end - float(loop.trace.bytes_by(max(loop.free, slot) * link.slot_seconds))
        # The last update may run into the next slot, or the link would idle whenever it is slow.
        room = min(math.ceil(free / unit - SLACK) + widest - 1, MAX_COUNT) if free > 0 else 0
        ages, held, busy = loop.state(slot)
        if started := online.decide_modes(ages, held, channels=room, busy=busy):
            order, chosen = (np.fromiter(each, int) for each in (started, started.values()))
            oldest = np.argsort(-ages[order], kind="stable")
            loop.send(order[oldest], np.full(len(order), float(slot)), chosen[oldest])


def _mode(way: MeasuredWay, link: Link, period: float, unit: float, channels: int) -> Mode:
    """Round a way to a mode. Its slots after the sending compute the next update and add no age."""
    costs = link.costs(way, period)
    size = float(costs.wire) / unit
    sending = min(math.ceil(size / channels), MAX_UPDATE_SLOTS)
    slots = min(max(sending, round(way.compute / link.slot_seconds)), MAX_UPDATE_SLOTS)
    ages = np.arange(len(way.curve.error)) + math.ceil(link.lag(way) - 0.5) - (slots - sending)
    width = min(math.ceil(size / sending), channels)
    return Mode(
        np.take(way.curve.error, ages, mode="clip"),
        slots,
        channels=[width] * sending + [0] * (slots - sending),
        delivery=float(costs.usable),
        name=way.mode,
    )
