"""A tighter dual, in which every task has a price of its own in every slot.

Let the tasks be split into groups, each of which keeps to the real budgets by itself and pays π for
each update. A real schedule pays, in any slot, at most σ(π): the most that a set of tasks which
fits all budgets can be charged. So

    sum over groups of V(π) − sum over slots of γ^t·σ(π_t)

is a lower bound for any π ≥ 0. At π = λ + n·μ it is at least the dual of single tasks, since σ
knows that widths do not split, and a group knows when its tasks want the same slot. Each choice
between two options is smoothed as it is there. `Partitions` finds groups that the work allows.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from scheduler.compiled import Floats, Ints, in_threads, kernel
from scheduler.one_slot.bounds.prices import EXACT
from scheduler.one_slot.market import Market
from scheduler.one_slot.search.branching import Paths
from scheduler.one_slot.search.joint import Joint, Space, decisions_of

Singles = NDArray[np.float32]

_CALL_STEPS = 15_000  # what a call from Python costs, in steps of a joint program
_SLOT_STEPS = 60
_STEPS_FOR_THREADS = 3_000_000
_NO_MASS = 1e-30
_MOST_VALUES = 30_000_000  # states × slots, over all groups
_MOST_MEMBERS = 8
_SMALLER = 1.5


@kernel
def _backward(
    space: Space,
    prices: Floats,
    discount: float,
    smoothing: float,
    stack: Floats,
    shares: Singles,
    values: Singles,
) -> None:
    """Sweep as `joint` does, with smoothing. `values` (slots, states) receives each slot's U.

    `shares` (slots, decisions, states) receives the chance that a decision displaces all earlier
    ones. Either may have one row for all slots, if it is not needed.
    """
    costs, older, lengths, strides, deliveries, _, added, size = space
    states, top, slope = len(costs), len(stack) - 1, 0.5 / smoothing
    least, charges, value = stack[top], np.zeros(top), costs.copy()
    for slot in range(prices.shape[1] - 1, -1, -1):
        kept, row = uint64(slot % len(values)), uint64(slot % len(shares))
        for state in range(uint64(states)):
            values[kept, state] = least[state] = stack[0, state] = discount * value[state]
        for decision in range(uint64(1), uint64(len(added))):
            task, level, below = added[decision], uint64(size[decision]), uint64(size[decision] - 1)
            charge = charges[level] = charges[below] + prices[task, slot]
            stride, block, delivery = strides[task], strides[task] * lengths[task], deliveries[task]
            for fresh in range(0, states, block):
                for first in range(fresh, fresh + block, stride):
                    for rest in range(stride):
                        at, arrived = uint64(first + rest), stack[below, uint64(fresh + rest)]
                        stack[level, at] = delivery * arrived + (1 - delivery) * stack[below, at]
            for state in range(uint64(states)):
                known, other = least[state], stack[level, state] + charge
                share = min(max(0.5 + (known - other) * slope, 0.0), 1.0)
                least[state] = (1 - share) * (known - smoothing * share) + share * other
                shares[row, decision, state] = share
        for state in range(uint64(states)):
            value[state] = costs[state] + least[uint64(older[state])]


@kernel
def _forward(space: Space, start: int, stack: Floats, shares: Singles, use: Floats) -> None:
    """Run `_backward` in reverse, to fill `use` (tasks, slots) with the chance of each update."""
    _, older, lengths, strides, deliveries, _, added, size = space
    states, undecided, pooled = len(older), stack[len(stack) - 1], np.empty(len(older))
    for row in range(len(stack)):
        for state in range(uint64(states)):
            stack[row, state] = 0.0
    undecided[start] = 1.0
    for slot in range(len(shares)):
        for state in range(uint64(states)):
            pooled[state] = stack[0, state] + undecided[state]
            stack[0, state] = undecided[state] = 0.0
        for state in range(uint64(states)):
            if pooled[state] > _NO_MASS:
                undecided[uint64(older[state])] += pooled[state]
        for decision in range(len(added) - 1, 0, -1):
            task, level, below = added[decision], uint64(size[decision]), uint64(size[decision] - 1)
            stride, block, delivery = strides[task], strides[task] * lengths[task], deliveries[task]
            for at in range(uint64(states)):
                taken = undecided[at] * shares[uint64(slot), uint64(decision), at]
                pooled[at] = stack[level, at] + taken
                undecided[at], stack[level, at] = undecided[at] - taken, 0.0
            for at in range(uint64(states)):
                stack[below, at] += (1 - delivery) * pooled[at]
            sent = 0.0
            for fresh in range(0, states, block):
                for rest in range(fresh, fresh + stride):
                    passing = 0.0
                    for age in range(lengths[task]):
                        passing += pooled[uint64(rest + age * stride)]
                    stack[below, uint64(rest)] += delivery * passing
                    sent += passing
            use[task, slot] += sent


@kernel
def richest(paths: Paths, prices: Floats, smoothing: float, use: Floats) -> Floats:
    """Return σ for each slot of `prices` (tasks, slots). `use` receives its gradient."""
    tasks, if_waits, if_sent, width, _, _, channels, unit = paths
    nodes, levels, worth = len(tasks), channels // unit + 1, np.empty(prices.shape[1])
    best, mass = np.zeros((nodes + 1, levels)), np.zeros((nodes + 1, levels))
    shares = np.zeros((nodes, levels))
    for slot in range(len(worth)):
        for node in range(nodes - 1, -1, -1):
            waited, sent, price = if_waits[node], if_sent[node], prices[tasks[node], slot]
            need = width[tasks[node]] // unit if sent >= 0 else levels
            for left in range(need):
                best[node, left] = best[waited, left]
            for left in range(need, levels):
                without, taking = best[waited, left], price + best[sent, left - need]
                share = min(max(0.5 + (taking - without) * (0.5 / smoothing), 0.0), 1.0)
                best[node, left] = (1 - share) * (without + smoothing * share) + share * taking
                shares[node, left] = share
        worth[slot], mass[0, levels - 1] = best[0, levels - 1], 1.0
        for node in range(nodes):
            for left in range(levels):
                taken = mass[node, left] * shares[node, left]
                mass[if_waits[node], left] += mass[node, left] - taken
                mass[node, left] = 0.0
                if taken > 0:
                    mass[if_sent[node], left - width[tasks[node]] // unit] += taken
                    use[tasks[node], slot] += taken
    return worth


def group_value(
    joint: Joint,
    prices: Floats,
    smoothing: float,
    use: Floats | None = None,
    values: Singles | None = None,
) -> float:
    """Return one group's V, without slot 0's cost. `prices` and `use` have a row per member."""
    space, stack, slots = joint.space, joint.stack(), prices.shape[1]
    shares = np.empty((1 if use is None else slots, len(space.added), len(space.costs)), np.float32)
    if values is None:
        values = np.empty((1, len(space.costs)), np.float32)
    _backward(space, prices, joint.discount, smoothing, stack, shares, values)
    value = float(stack[-1, space.older[joint.start]])
    if use is not None:
        _forward(space, joint.start, stack, shares, use)
    return value


def steps_of(slot_steps: int, slots: int) -> int:
    """Return the work of one evaluation for a group."""
    return _CALL_STEPS + slots * (slot_steps + _SLOT_STEPS)


class GroupDual:
    """The dual of one way to group the priced tasks. Prices have shape (priced tasks, slots)."""

    def __init__(self, joints: Sequence[Joint], paths: Paths, slots: int) -> None:
        self.joints, self.paths = joints, paths
        self.weights = joints[0].discount ** np.arange(slots)
        self.steps = sum(steps_of(joint.steps, slots) for joint in joints) + slots * paths.cells

    def evaluate(self, prices: Floats, smoothing: float, slope: Floats) -> float:
        def run(joint: Joint) -> float:
            use = np.zeros((len(joint.members), len(self.weights)))
            value = group_value(joint, prices[joint.members], smoothing, use)
            slope[joint.members] = use
            return value

        gross = sum(in_threads(run, self.joints, self.steps >= _STEPS_FOR_THREADS))
        allowed = np.zeros_like(prices)
        worth = (richest(self.paths, prices, smoothing, allowed) * self.weights).sum()
        slope[:] = (slope - allowed) * self.weights
        return gross - float(worth)

    def exact(self, prices: Floats) -> float:
        """Return the dual without smoothing, less an allowance for rounding."""
        gross = sum(
            in_threads(lambda joint: group_value(joint, prices[joint.members], EXACT), self.joints)
        )
        worth = float((richest(self.paths, prices, EXACT, 0 * prices) * self.weights).sum())
        terms = 8 * (len(self.weights) + 1) * (len(prices) + 1)
        return gross - worth - terms * float(np.finfo(float).eps) * (gross + worth)

    def values(self, prices: Floats, smoothing: float) -> Singles:
        """Return U in each slot, with the groups' states side by side."""

        def run(joint: Joint) -> Singles:
            values = np.empty((len(self.weights), len(joint.space.costs)), np.float32)
            group_value(joint, prices[joint.members], smoothing, values=values)
            return values

        return np.hstack(in_threads(run, self.joints))


def alone(market: Market, task: int, length: int | None = None) -> Joint:
    lengths = np.array([length or market.lengths[market.kind[task]]])
    return Joint(market, np.array([task]), lengths, [(), (0,)])


def needed_lengths(market: Market, prices: Floats, tolerance: float) -> Ints:
    """Find the fewest ages that keep each task's value within `tolerance` of the mean value."""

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
    """Groups the tasks, busiest first. Those of a source whose compute binds stay together."""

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
        """Find the largest groups whose work is within `steps`, or None if all are single."""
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
        """Return the group's work in one slot. Past `most`, the count need not be exact."""
        if len(group) > _MOST_MEMBERS or self._states(group) * len(group) > most:
            return math.inf
        return self._states(group) * len(self._decisions(group))

    def _joint(self, group: tuple[int, ...]) -> Joint:
        if len(group) == 1:
            return alone(self.market, group[0])
        members = np.array(group)
        return Joint(self.market, members, self.lengths[members], self._decisions(group))
