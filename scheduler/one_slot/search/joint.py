"""Dynamic programming over the ages of several tasks together, within the real budgets.

A joint state is a number whose digits are the tasks' ages. Let U(y) be the next slot's value if
nothing arrives and the ages become y. Sending one more task i turns U into

    U'(y) = q_i·U(y with task i fresh) + (1 − q_i)·U(y).

The decisions are listed so that each adds one task to an earlier one. Each then takes one pass over
the states, however many of its updates may be lost.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from scheduler import limits
from scheduler.compiled import Flags, Floats, Ints, kernel
from scheduler.one_slot.market import Market

Choices = NDArray[np.unsignedinteger[Any]]  # (slots, states): the decision for each y

_STEPS_AT_ONCE = 50_000_000  # between two chances for Ctrl-C
_DAMPING = 0.7  # of each step of value iteration, which would otherwise follow a cycle for ever
_STEPS_PER_WORK = 2  # a step of the joint program is cheaper than a state of the dual
_LEAST_SWEEPS = 150  # an endless problem is tried only if the work allows these
_SWEEP_OVERHEAD = 50_000
_TOLERANCE = 1e-9
_CONVERGED = 1e-5  # the share of the mean cost that may stay in doubt when the work runs out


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
    """List every set of these priced tasks that fits in a slot, or None if there are too many."""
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
    """Cut a curve to `length` ages, so that it is nowhere above the whole one."""
    return np.append(costs[: length - 1], costs[length - 1 :].min())


class Joint:
    """Holds the joint states of the priced tasks `members`, with curves cut to `lengths`."""

    def __init__(
        self, market: Market, members: Ints, lengths: Ints, decisions: list[tuple[int, ...]]
    ) -> None:
        self.members, self.tasks = members, market.tasks[members]
        self.discount = market.system.discount
        stride = np.cumprod(lengths) // lengths
        costs, older = np.zeros(1), np.zeros(1, np.int64)
        for kind, length, step in zip(market.kind[members], lengths, stride, strict=True):
            costs = np.add.outer(shortened(market.costs[kind], length), costs).ravel()
            next_ages = np.minimum(np.arange(length) + 1, length - 1)
            older = np.add.outer(step * next_ages, older).ravel()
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
        """Return the lowest expected cost of the `slots` after slot 0, and its policy."""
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
        """Allocate a row for U at each size of decision, and one for the least U."""
        return np.empty((self.space.size.max() + 2, len(self.space.costs)))


class LookupRule:
    """A rule that looks its decisions up. The last row of `choices` holds until slot `end`."""

    def __init__(self, joint: Joint, choices: Choices, end: float) -> None:
        self.joint, self.choices, self.end = joint, choices, end

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        space, choices = self.joint.space, self.choices[min(slot, len(self.choices) - 1)]
        sent = np.zeros(len(ages), np.bool_)
        if slot < self.end:
            sent[self.joint.tasks] = space.sent[choices[space.older[self.joint.state(ages)]]]
        return sent


@dataclass(frozen=True)
class Optimum:
    """In the units of the dual, no policy costs less than `low`, and `rule` at most `high`."""

    rule: LookupRule
    low: float
    high: float

    @property
    def converged(self) -> bool:
        # Costs are scaled to about 1, so the constant only matters where the optimum is 0.
        return self.high - self.low <= _CONVERGED * abs(self.high) or self.high <= 1e-13

    @property
    def states(self) -> int:
        return len(self.rule.joint.space.costs)


def optimum(market: Market, work: float, endless: bool = False) -> Optimum | None:
    """Find the optimum, or None past the limits. If `endless` and discounted, it is no bound."""
    system, endless = market.system, endless or market.system.average
    lengths, slots = market.lengths[market.kind], system.horizon - 1
    if not endless:
        lengths = np.minimum(lengths, system.start[market.tasks] + system.horizon + 1)
    if 2 ** min(len(lengths), 64) > limits.MAX_JOINT_STATES:
        return None
    states = math.prod(lengths.tolist())
    stored = 0 if endless else states * slots
    if states > limits.MAX_JOINT_STATES or stored > limits.MAX_JOINT_STATE_SLOTS:
        return None
    members = np.argsort(-lengths, kind="stable")  # a long first axis keeps the inner loops long
    decisions = decisions_of(market, members)
    if decisions is None:
        return None
    sweeps = int(_STEPS_PER_WORK * work / (states * len(decisions)))
    if sweeps < (_LEAST_SWEEPS if endless else slots):
        return None

    joint = Joint(market, members, lengths[members], decisions)
    if endless:
        sweeps = min(sweeps, max(int(work / _SWEEP_OVERHEAD), 10 * _LEAST_SWEEPS))
        low, high, choices = joint.settle(np.zeros(len(members)), sweeps, _TOLERANCE)
    else:
        high, choices = joint.solve(slots)
        low = high * (1 - 4 * (len(members) + 2) * system.horizon * float(np.finfo(float).eps))
    return Optimum(LookupRule(joint, choices, math.inf if endless else slots), low, high)
