"""The cheapest decision that fits the budgets, when each group of tasks prices its own options.

The groups are in an order that keeps each source's tasks together. A dynamic program then needs
to remember only the channels left, and the compute spent by the one source that is still open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.compiled import Flags, Floats, Ints, kernel
from scheduler.one_slot.market import Market

_MOST_LEVELS = 2_048  # of the channels left. Past this, widths are rounded up
_MOST_CELLS = 500_000  # for single tasks


class _Options(NamedTuple):
    first: Ints  # group g has the options first[g]:first[g + 1], of which the first sends nothing
    room: Ints  # for each group, the compute of its first source
    carries: Flags  # for each group, whether that source is still open after it
    need: Ints  # this and the next two have one entry for each option
    head: Ints  # updates of the group's first source
    tail: Ints  # updates of the source that stays open, if there is one
    spent: int  # one more than the most compute that an open source can have spent
    levels: int


@kernel
def _cheapest(options: _Options, costs: Floats, chosen: Ints) -> None:
    first, room, carries, need, head, tail, most, levels = options
    groups = len(room)
    best = np.zeros((groups + 1, most, levels))
    choice = np.empty((groups, most, levels), np.int64)
    for group in range(groups - 1, -1, -1):
        for spent in range(most):
            for option in range(first[group], first[group + 1]):
                after = tail[option] + (spent if carries[group] else 0)
                idle = option == first[group]
                if idle or (spent + head[option] <= room[group] and after < most):
                    for left in range(need[option], levels):
                        cost = costs[option] + best[group + 1, after, left - need[option]]
                        if idle or cost < best[group, spent, left]:
                            best[group, spent, left], choice[group, spent, left] = cost, option
    spent, left = 0, levels - 1
    for group in range(groups):
        option = chosen[group] = choice[group, spent, left]
        spent, left = tail[option] + (spent if carries[group] else 0), left - need[option]


class Packing:
    """Each group is its tasks' numbers, and a table (options, tasks) of the sets that fit."""

    def __init__(self, market: Market, groups: Sequence[tuple[Ints, Flags]]) -> None:
        self.system = system = market.system
        unit, levels = _levels(market)
        source = [system.source[tasks] for tasks, _ in groups]
        following = [*(each[0] for each in source[1:]), -1]
        need, head, tail, carries, most = [], [], [], [], 0
        for (tasks, sent), owners, upcoming in zip(groups, source, following, strict=True):
            stays_open = upcoming == owners[-1] and market.binds[upcoming]
            need.append(-(-(sent @ system.width[tasks]) // unit))
            head.append((sent & (owners == owners[0])).sum(axis=1))
            tail.append((sent & (owners == upcoming) & stays_open).sum(axis=1))
            carries.append(stays_open and owners[0] == upcoming)
            most = max(most, system.compute[upcoming] if stays_open else 0)
        self.first = np.cumsum([0, *map(len, need)])
        room = system.compute[[owners[0] for owners in source]]
        needs, heads, tails = map(np.concatenate, (need, head, tail))
        self._options = _Options(
            self.first, room, np.array(carries), needs, heads, tails, int(most) + 1, levels
        )
        pairs = [np.nonzero(sent) for _, sent in groups]
        self._option = np.concatenate(
            [at + rows for at, (rows, _) in zip(self.first, pairs, strict=False)]
        )
        self._task = np.concatenate(
            [tasks[at] for (tasks, _), (_, at) in zip(groups, pairs, strict=True)]
        )

    @classmethod
    def of_single_tasks(cls, market: Market) -> "Packing | None":
        """Make each task a group, or return None if that is too slow or must round widths."""
        system, (unit, levels) = market.system, _levels(market)
        cells = len(market.tasks) * levels * (1 + int(system.compute[market.binds].max(initial=0)))
        if cells > _MOST_CELLS or (system.width[market.tasks] % unit).any():
            return None
        options = np.array([[False], [True]])
        return cls(market, [(task, options) for task in market.tasks[:, None]])

    def totals(self, amounts: Floats | Ints | Flags) -> Floats:
        """Sum an amount over the tasks that each option sends."""
        return np.bincount(self._option, amounts[self._task], self.first[-1]).astype(float)

    def cheapest(self, costs: Floats) -> Flags:
        """Flag the tasks to send, given the cost of each option."""
        chosen = np.empty(len(self.first) - 1, np.int64)
        _cheapest(self._options, costs, chosen)
        taken, sent = np.zeros(len(costs), np.bool_), np.zeros(self.system.tasks, np.bool_)
        taken[chosen] = True
        sent[self._task[taken[self._option]]] = True
        return sent


def _levels(market: Market) -> tuple[int, int]:
    """Return the unit in which channels are counted, and how many counts there are."""
    widths = market.system.width[market.tasks]
    channels, unit = min(market.system.channels, int(widths.sum())), int(np.gcd.reduce(widths))
    unit *= -(-channels // (unit * _MOST_LEVELS))
    return unit, channels // unit + 1
