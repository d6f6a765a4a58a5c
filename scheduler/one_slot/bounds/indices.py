"""Priorities that depend on a task's age alone: Whittle's index and the max-weight rule.

Whittle's index of an age is the price of an update at which a task that runs alone, for ever, is
indifferent to sending at that age. It exists if a rising price only ever turns ages from sending
to waiting. Here that always holds. Let B(δ) count the discounted updates that some policy sends
from age δ. A rise in the price lowers the gain of sending at the rate 1 − γ·q·(B(δ+1) − B(1)), and
B(δ+1) ≤ 1/q + B(1), since an update arrives after 1/q tries on average and the age is then 1.
So the gain never rises with the price, whatever the shape of the curve.
"""

from typing import NamedTuple

import numpy as np

from scheduler import limits
from scheduler.checks import NotApplicable, at_most
from scheduler.compiled import Floats, Ints, in_threads, kernel
from scheduler.model.one_slot import System
from scheduler.model.problem import Problem, Source, Task
from scheduler.one_slot.market import Market

_LEAK = 1e-12  # from the oldest age, so that a task that waits there still has relative values
_KINDS_PER_JOB = 256


class Indices(NamedTuple):
    """Each table has a row for each kind of task, and is in the market's units."""

    by_age: Floats  # 0 for a kind that sending cannot change
    turns: Floats  # the indices in rising order
    rates: Floats  # updates per slot when the price has passed 0, 1, ... of the turns


@kernel
def _raise_price(
    costs: Floats, delivery: float, discount: float, index: Floats, turns: Floats, rates: Floats
) -> None:
    """Start with every age sending, and find in turn the next age that a rising price stops.

    Relative to age 1, an age is worth paid + price·sent − mean·time + reach·(the oldest's worth),
    where the sums run until an update arrives or the oldest age is reached.
    """
    last = len(costs) - 1
    sends = np.ones(last + 1)
    paid, sent, time, reach = np.zeros(last + 1), np.zeros(last + 1), sends * 0.0, np.ones(last + 1)
    price, changed = -1e300, last
    for turn in range(last + 1):
        for age in range(min(changed, last - 1), -1, -1):
            keep = discount * (1 - delivery * sends[age])
            paid[age] = costs[age] + keep * paid[age + 1]
            sent[age] = sends[age] + keep * sent[age + 1]
            time[age] = 1 + keep * time[age + 1]
            reach[age] = keep * reach[age + 1] if reach[age + 1] > 1e-100 else 0.0
        leave = max(1 - discount * (1 - delivery * sends[last]), _LEAK * delivery)
        whole = reach[0] + leave * time[0]
        mean = (leave * paid[0] + reach[0] * costs[last]) / whole
        rates[turn] = (leave * sent[0] + reach[0] * sends[last]) / whole
        oldest_paid = (time[0] * costs[last] - paid[0]) / whole
        oldest_sent = (time[0] * sends[last] - sent[0]) / whole

        lowest, changed = 0.0, -1
        for age in range(last + 1):
            if sends[age]:
                then = min(age + 1, last)
                saved = paid[then] - mean * time[then] + reach[then] * oldest_paid
                added = sent[then] - rates[turn] * time[then] + reach[then] * oldest_sent
                fall = max(1 - discount * delivery * added, 1e-30)
                indifferent = discount * delivery * saved / fall
                if changed < 0 or indifferent < lowest:
                    lowest, changed = indifferent, age
        price = max(price, lowest)
        index[changed] = turns[turn] = price
        sends[changed] = 0.0
    for age in range(last + 1, len(index)):
        index[age], turns[age] = index[last], price


def index_steps(market: Market) -> int:
    return int((market.lengths[np.unique(market.kind)] ** 2).sum())


def check_indices(market: Market) -> None:
    at_most("different tasks × ages²", index_steps(market), limits.MAX_INDEX_STEPS)


def whittle_indices(market: Market) -> Indices:
    check_indices(market)
    system, (kinds, ages) = market.system, market.costs.shape
    found = Indices(np.zeros((kinds, ages)), np.zeros((kinds, ages)), np.zeros((kinds, ages + 1)))
    delivery = np.empty(kinds)
    delivery[system.kind] = system.delivery

    def run(job: Ints) -> None:
        for kind in job.tolist():
            costs, rows = market.costs[kind, : lengths[kind]], (table[kind] for table in found)
            _raise_price(costs, delivery[kind], system.discount, *rows)

    priced, lengths = np.unique(market.kind), market.lengths
    in_threads(run, np.array_split(priced, 1 + len(priced) // _KINDS_PER_JOB))
    return found


def whittle_table(system: System) -> Floats:
    """Return Whittle's index for each kind and age, in the units of the system's `Market`."""
    return whittle_indices(Market(system)).by_age


def whittle_index(task: Task, discount: float = 1.0) -> Floats:
    """Return the task's index at ages 1, 2, ... A discount of 1 gives that of the average cost."""
    if not task.simple:
        raise NotApplicable("Whittle's index is for a task with one kind of update, of one slot")
    task = task.simplified()
    market = Market(System.of(Problem([Source([task], 1)], task.channels, discount, horizon=1)))
    return whittle_indices(market).by_age[0] * market.scale


def drift_weights(system: System) -> Floats:
    """Return how far an update lowers the next slot's expected w·p², for each kind and age.

    On the curve p(δ) = δ that is q·w·δ·(δ + 2). A square keeps its sign, for curves below 0.
    """
    example = np.unique(system.kind, return_index=True)[1]
    weight = system.weight[example, None]
    squares = system.costs * (np.abs(system.costs) / np.where(weight > 0, weight, 1))
    waited = np.column_stack([squares[:, 1:], squares[:, -1]])
    return system.delivery[example, None] * (waited - squares[:, :1])
