"""Split the priced tasks into groups whose joint states fit a budget of work."""

import math
from functools import cache

import numpy as np

from scheduler.compiled import Floats, Ints
from scheduler.one_slot.bounds.prices import EXACT
from scheduler.one_slot.grouping import Market
from scheduler.one_slot.search.group_dual import group_value, steps_of
from scheduler.one_slot.search.joint import Joint, decisions_of

_MOST_VALUES = 30_000_000  # states × slots, over all groups
_MOST_MEMBERS = 8
_SMALLER = 1.5


def alone(market: Market, task: int, length: int | None = None) -> Joint:
    lengths = np.array([length or market.lengths[market.kind[task]]])
    return Joint(market, np.array([task]), lengths, [(), (0,)])


def needed_lengths(market: Market, prices: Floats, tolerance: float) -> Ints:
    """The fewest ages that keep each task's value at these prices, to a share of the mean."""

    def value(task: int, length: int | None = None) -> float:
        return group_value(alone(market, task, length), prices[task : task + 1], EXACT)

    whole = [value(task) for task in range(len(prices))]
    slack, lengths = tolerance * float(np.mean(whole)), market.lengths[market.kind]
    for task in range(len(prices)):
        short = 1
        while lengths[task] - short > 1:
            middle = int(short + lengths[task]) // 2
            if value(task, middle) >= whole[task] - slack:
                lengths[task] = middle
            else:
                short = middle
    return lengths


class Partitions:
    """The tasks of a source whose compute binds stay together, and the busiest come first."""

    def __init__(self, market: Market, lengths: Ints, busy: Floats, slots: int) -> None:
        self.market, self.lengths, self.slots = market, lengths, slots
        apart = (np.diff(market.source) != 0) | ~market.binds[market.source[1:]]
        units = np.split(np.arange(len(lengths)), np.flatnonzero(apart) + 1)
        units.sort(key=lambda unit: -busy[unit].mean())
        self._units = [
            tuple(unit[np.argsort(-busy[unit], kind="stable")].tolist()) for unit in units
        ]
        # So few members never pass the limit on decisions.
        self._decisions = cache(lambda group: decisions_of(market, np.array(group)) or [()])

    def within(self, steps: float) -> list[Joint] | None:
        """The largest groups that take no more than `steps` to evaluate, unless all are single."""
        each = steps / self.slots
        while len(groups := self._split(each)) < len(self.lengths):
            work = sum(steps_of(int(self._steps(group, math.inf)), self.slots) for group in groups)
            if work <= steps and self.slots * sum(map(self._states, groups)) <= _MOST_VALUES:
                return [self._joint(group) for group in groups]
            each /= _SMALLER
        return None

    def _split(self, most: float) -> list[tuple[int, ...]]:
        groups: list[tuple[int, ...]] = []
        for unit in self._units:
            whole = self._steps(unit, most) <= most
            for place, part in enumerate([unit] if whole else [(task,) for task in unit]):
                if groups and (whole or place) and self._steps(groups[-1] + part, most) <= most:
                    groups[-1] += part
                else:
                    groups.append(part)
        return groups

    def _states(self, group: tuple[int, ...]) -> int:
        return math.prod(self.lengths[list(group)].tolist())

    def _steps(self, group: tuple[int, ...], most: float) -> float:
        """The group's work in one slot. Past `most`, the count need not be exact."""
        if len(group) > _MOST_MEMBERS or self._states(group) * len(group) > most:
            return math.inf
        return self._states(group) * len(self._decisions(group))

    def _joint(self, group: tuple[int, ...]) -> Joint:
        if len(group) == 1:
            return alone(self.market, group[0])
        members = np.array(group)
        return Joint(self.market, members, self.lengths[members], self._decisions(group))
