"""Dynamic programming over the ages of several tasks together, within the real budgets.

A joint state is a number whose digits are the tasks' ages. Let U(y) be the next slot's value if
nothing arrives and the ages become y. Sending one more task i turns U into

    U'(y) = q_i·U(y with task i fresh) + (1 − q_i)·U(y).

The decisions are listed so that each adds one task to an earlier one. Each then takes one pass over
the states, however many of its updates may be lost.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from scheduler import limits
from scheduler.compiled import Flags, Floats, Ints, kernel
from scheduler.one_slot.grouping import Market

Choices = NDArray[np.unsignedinteger[Any]]  # (slots, states): the decision for each y

_STEPS_AT_ONCE = 50_000_000  # between two chances for Ctrl-C
_DAMPING = 0.7  # of each step of value iteration, which would otherwise follow a cycle for ever


class Space(NamedTuple):
    costs: Floats  # this and the next have one entry for each state
    older: Ints
    length: Ints  # this and the next two have one entry for each task
    stride: Ints
    delivery: Floats
    sent: Flags  # (decisions, tasks). Decision 0 sends nothing
    added: Ints  # a decision adds this task to the latest one that is smaller by one
    size: Ints


class LongRun(NamedTuple):
    """Without a discount, the lowest mean cost and that of `choice` both lie from low to high."""

    low: float
    high: float
    choice: Choices


@kernel
def _sweep(
    space: Space, charges: Floats, discount: float, value: Floats, stack: Floats, choices: Choices
) -> None:
    """Take `value` back through the slots of `choices`. `stack[-1]` ends as the least U."""
    states, least = len(value), stack[len(stack) - 1]
    for slot in range(len(choices) - 1, -1, -1):
        choice = choices[slot]
        for state in range(states):
            least[state] = stack[0, state] = discount * value[state]
            choice[state] = 0
        for decision in range(1, len(space.added)):
            task, charge = space.added[decision], charges[decision]
            before, after = stack[space.size[decision] - 1], stack[space.size[decision]]
            stride, length, delivery = space.stride[task], space.length[task], space.delivery[task]
            for fresh in range(0, states, stride * length):
                for first in range(fresh, fresh + stride * length, stride):
                    for rest in range(stride):
                        at = uint64(first + rest)
                        mean = delivery * before[uint64(fresh + rest)] + (1 - delivery) * before[at]
                        after[at], known, chosen = mean, least[at], choice[at]
                        least[at] = min(mean + charge, known)
                        choice[at] = decision if mean + charge < known else chosen
        for state in range(states):
            value[state] = space.costs[state] + least[uint64(space.older[state])]


def decisions_of(market: Market, members: Ints) -> list[tuple[int, ...]] | None:
    """Every set of these priced tasks that fits in a slot, unless there are too many."""
    system = market.system
    widths, sources = system.width[market.tasks[members]].tolist(), market.source[members].tolist()
    found: list[tuple[int, ...]] = []
    pending: list[tuple[tuple[int, ...], int]] = [((), system.channels)]
    while pending and len(found) <= limits.MAX_JOINT_DECISIONS:
        chosen, room = pending.pop()
        found.append(chosen)
        load = Counter(sources[task] for task in chosen)
        for task in range(len(members) - 1, chosen[-1] if chosen else -1, -1):
            if widths[task] <= room and load[sources[task]] < system.compute[sources[task]]:
                pending.append(((*chosen, task), room - widths[task]))
    return found if len(found) <= limits.MAX_JOINT_DECISIONS else None


def shortened(costs: Floats, length: int) -> Floats:
    """A curve cut to `length` ages that is nowhere above the whole one."""
    return np.append(costs[: length - 1], costs[length - 1 :].min())


class Joint:
    """The priced tasks `members`, with their curves `shortened` to `lengths`."""

    def __init__(
        self, market: Market, members: Ints, lengths: Ints, decisions: list[tuple[int, ...]]
    ) -> None:
        self.members, self.tasks = members, market.tasks[members]
        self.discount = market.system.discount
        stride = np.cumprod(lengths) // lengths
        costs, older = np.zeros(1), np.zeros(1, np.int64)
        for kind, length, step in zip(market.kind[members], lengths, stride, strict=True):
            costs = np.add.outer(shortened(market.costs[kind], length), costs).ravel()
            older = np.add.outer(
                step * np.minimum(np.arange(length) + 1, length - 1), older
            ).ravel()
        sent = np.zeros((len(decisions), len(members)), np.bool_)
        for row, chosen in zip(sent, decisions, strict=True):
            row[list(chosen)] = True
        added = np.array([chosen[-1] if chosen else 0 for chosen in decisions])
        delivery = market.system.delivery[self.tasks]
        self.space = Space(costs, older, lengths, stride, delivery, sent, added, sent.sum(axis=1))
        self.start = self.state(market.system.start)
        self.steps = len(costs) * len(decisions)  # the work of one slot
        self._choice_type = np.min_scalar_type(len(decisions) - 1)

    def state(self, all_ages: Ints) -> int:
        return int(np.minimum(all_ages[self.tasks], self.space.length - 1) @ self.space.stride)

    def solve(self, slots: int) -> tuple[float, Choices]:
        """The lowest expected cost of the `slots` after slot 0, and its policy."""
        space, free = self.space, np.zeros(len(self.space.sent))
        value, stack = space.costs.copy(), self.stack()
        choices = np.empty((slots, len(value)), self._choice_type)
        at_once = math.ceil(_STEPS_AT_ONCE / self.steps)
        for first in reversed(range(0, slots, at_once)):
            _sweep(space, free, self.discount, value, stack, choices[first : first + at_once])
        return float(stack[-1, space.older[self.start]]), choices

    def settle(self, prices: Floats, sweeps: int, tolerance: float) -> LongRun:
        """Run relative value iteration at one price for each task, for slots that never end."""
        space, stack, charges = self.space, self.stack(), (self.space.sent * prices).sum(axis=1)
        value, choice = np.zeros(len(space.costs)), np.empty((1, stack.shape[1]), self._choice_type)
        rise, unit = np.empty_like(value), 4 * (len(self.tasks) + 2) * np.finfo(float).eps
        for _ in range(sweeps):
            rise[:] = value
            _sweep(space, charges, self.discount, rise, stack, choice)
            rise -= value
            low, high, error = rise.min(), rise.max(), unit * (np.ptp(value) + abs(rise[0]))
            if high - low <= max(tolerance * abs(high), 2 * error):
                break
            value += _DAMPING * (rise - rise[0])
        return LongRun(float(low - error), float(high), choice)

    def stack(self) -> Floats:
        """An empty array for U at each size of decision, and for the least U."""
        return np.empty((self.space.size.max() + 2, len(self.space.costs)))
