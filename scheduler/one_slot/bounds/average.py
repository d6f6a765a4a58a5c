"""The dual of the average cost, in which each budget has one price for all time.

At the price π = λ + n·μ, a task alone has a lowest mean cost g(π), and relative values

    h(δ) = w·p(δ) − g + min(h(δ+1), π + q·h(1) + (1 − q)·h(δ+1)).

The sum of all g, less the worth of one slot's budgets, bounds every policy's mean cost from below.
The slope of g is the task's rate of updates, which steps down at each of its Whittle indices, so
the best prices are found by bisection: each source's λ inside, and μ outside.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from scheduler.compiled import Floats, Ints, helper, kernel
from scheduler.one_slot.bounds.dual import Relaxation
from scheduler.one_slot.bounds.indices import Indices, whittle_indices
from scheduler.one_slot.market import Grouping, Market

_LOWEST_PRICE = 1e-150
_HALVINGS = 54  # of the range of a price's logarithm
_MOST_IMPROVEMENTS = 200
_ROUNDING = 1e-12
_SLACK = 1 + 1e-12  # so that rounding does not break a budget that is met exactly


@dataclass(frozen=True)
class AveragePrices:
    grouping: Grouping
    indices: Indices
    channel: float  # μ
    price: Floats  # λ + n·μ for each class
    values: Floats  # h, of shape (classes, ages)
    dual: float


@helper
def _use(
    relaxation: Relaxation, indices: Indices, begin: int, end: int, compute: float, channel: float
) -> tuple[float, float]:
    """Return the updates and the channels that these classes use in a slot, at these prices."""
    updates = channels = 0.0
    for index in range(begin, end):
        kind, width = relaxation.kind[index], relaxation.width[index]
        low, high = 0, indices.turns.shape[1]
        while low < high:
            middle = (low + high) // 2
            if indices.turns[kind, middle] <= compute + width * channel:
                low = middle + 1
            else:
                high = middle
        rate = indices.rates[kind, low] * (relaxation.first[index + 1] - relaxation.first[index])
        updates, channels = updates + rate, channels + width * rate
    return updates, channels


@kernel
def _price_compute(
    relaxation: Relaxation, indices: Indices, ends: Ints, highest: float, prices: Floats
) -> float:
    """Given μ in `prices[0]`, fill in each row's λ. Returns the channels that are then used."""
    channel, total = prices[0], 0.0
    for row in range(1, len(prices)):
        begin, end, budget = ends[row - 1], ends[row], relaxation.budget[row] * _SLACK
        prices[row] = 0.0
        over = _use(relaxation, indices, begin, end, 0.0, channel)
        if over[0] <= budget:
            total += over[1]
            continue
        low, high, under = _LOWEST_PRICE, highest, (0.0, 0.0)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            use = _use(relaxation, indices, begin, end, middle, channel)
            if use[0] > budget:
                low, over = middle, use
            else:
                high, under = middle, use
        prices[row] = high
        # The task at the margin sends just often enough to fill the budget.
        total += under[1] + (over[1] - under[1]) * (budget - under[0]) / (over[0] - under[0])
    return total


@kernel
def mean_costs(relaxation: Relaxation, price: Floats, values: Floats) -> Floats:
    """Return each class's g, or a value below it. `values` receives h.

    A policy's mean is its cost between two arrivals over the time between them. Each pass finds
    the policy that does best against the last mean, and takes its mean (Dinkelbach's method).
    """
    costs, last = relaxation.costs, relaxation.costs.shape[1] - 1
    means = np.empty(len(price))
    for index in range(len(price)):
        kind, delivery, charge = relaxation.kind[index], relaxation.delivery[index], price[index]
        mean, paid, time = costs[kind, last], 0.0, 1.0  # the mean of never sending
        for _ in range(_MOST_IMPROVEMENTS):
            paid, time = (costs[kind, last] + charge) / delivery, 1 / delivery
            values[index, last] = paid - mean * time
            for age in range(last - 1, -1, -1):
                if delivery * values[index, age + 1] > charge:
                    paid, time = charge + (1 - delivery) * paid, (1 - delivery) * time
                paid, time = paid + costs[kind, age], time + 1
                values[index, age] = paid - mean * time
            if paid / time >= mean:
                break
            mean = paid / time
        means[index] = mean if paid / time >= mean else 0.0
        if mean == costs[kind, last]:
            values[index, last] = 0.0
            for age in range(last - 1, -1, -1):
                values[index, age] = costs[kind, age] - mean + values[index, age + 1]
    return means


_FOUND: WeakKeyDictionary[Market, AveragePrices] = WeakKeyDictionary()


def average_prices(market: Market) -> AveragePrices:
    """Find the prices that maximise the dual. They do not depend on the ages, so they are kept."""
    if market not in _FOUND:
        _FOUND[market] = _optimise(market)
    return _FOUND[market]


def _optimise(market: Market) -> AveragePrices:
    grouping = market.group(np.zeros(market.system.tasks, np.int64), 1)
    relaxation, indices = grouping.relaxation, whittle_indices(market)
    prices = np.zeros(len(relaxation.budget))
    ends = relaxation.row.searchsorted(np.arange(len(prices)), "right")
    low, high = _LOWEST_PRICE, (highest := 2 * max(indices.turns.max(), _LOWEST_PRICE))

    def crowded(channel: float) -> bool:
        prices[0] = channel
        used = _price_compute(relaxation, indices, ends, highest, prices)
        return bool(used > relaxation.budget[0] * _SLACK**2)

    if crowded(0.0):
        for _ in range(_HALVINGS):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if crowded(middle) else (low, middle)
        crowded(high)

    price = prices[relaxation.row] + relaxation.width * prices[0]
    values = np.empty((len(price), market.costs.shape[1]))
    gross = (mean_costs(relaxation, price, values) * np.diff(relaxation.first)).sum()
    worth = (relaxation.budget * prices).sum()
    dual = float(gross - worth - rounding(market) * (gross + worth))
    return AveragePrices(grouping, indices, float(prices[0]), price, values, dual)


def rounding(market: Market) -> float:
    """Return the share of a sum of mean costs that rounding may have added."""
    return _ROUNDING + 4 * float(np.finfo(float).eps) * market.costs.shape[1]
