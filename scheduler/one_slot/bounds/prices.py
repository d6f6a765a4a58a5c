"""Find the prices that maximise the dual (eq. 8), and the lower bound that they give.

The search starts with heavy smoothing, where it converges quickly, and sharpens in stages until
smoothing takes only a set share of the dual's value. The bound is the exact dual at some
prices ≥ 0, so it holds however good they are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from scheduler.compiled import Floats, Ints
from scheduler.one_slot.bounds.ascent import ascend, climb
from scheduler.one_slot.bounds.average import average_prices
from scheduler.one_slot.bounds.batches import Batches, many_classes
from scheduler.one_slot.bounds.dual import Relaxation, evaluate
from scheduler.one_slot.market import Grouping, Market

EXACT = 1e-150  # smoothing too slight to change any value
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Effort:
    accuracy: float  # the share of the dual that smoothing may take
    imbalance: float  # a stage ends when use matches the budgets to about this share
    stages: int
    least_evaluations: int  # in one stage, whatever the work limit
    most_evaluations: int

    def least_work(self, prices: "Prices") -> int:
        """Count the states that one stage visits at least, in a search from these prices."""
        return self.least_evaluations * states(prices.grouping.relaxation)


FOR_POLICY = Effort(3e-4, 1e-3, stages=200, least_evaluations=25, most_evaluations=500)
FOR_BOUND = Effort(1e-7, 1e-4, stages=10, least_evaluations=25, most_evaluations=2000)
FOR_UPDATE = Effort(3e-5, 3e-3, stages=3, least_evaluations=8, most_evaluations=60)

_SHARPEN = 4.0
_USUAL_STAGES = 6
_LEAST_SMOOTHING = 1e-120
_ROUGH_SMOOTHING = 3e-4  # above this share of a task's value, single precision resolves a gain
_LEAST_ROUGH_SMOOTHING = 1e-20
_NEGLIGIBLE_WEIGHT = 1e-5
_MEMORY = 10
_MEMORY_VALUES = 20_000_000


@dataclass(frozen=True)
class Prices:
    grouping: Grouping
    table: Floats  # (rows, columns), as in scheduler.one_slot.bounds.dual
    smoothing: float
    dual: float  # the highest exact dual met on the way
    loss: float = math.inf  # what smoothing takes from the dual at these prices

    @property
    def size(self) -> float:
        """The scale of the dual, against which `loss` is measured."""
        return max(self.dual, self.grouping.least_cost)


def lookahead(discount: float, slots: int) -> int:
    """Count the first of `slots` that carry enough weight for prices of their own."""
    if discount == 1:
        return slots
    return min(slots, max(2, math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(discount))))


def states(relaxation: Relaxation) -> int:
    """Estimate the work of one evaluation of the dual, allowing for each slot's overhead."""
    per_slot = np.minimum(relaxation.length, relaxation.slots) + 20
    return int(relaxation.slots * (per_slot.sum() + 20 * len(relaxation.budget)))


def optimise(market: Market, ages: Ints, slots: int, work: float, flat: bool = False) -> Prices:
    """Find the prices of the next `slots` decisions from these ages, one per row if `flat`."""
    grouping = market.group(ages, slots)
    relaxation = grouping.relaxation
    columns = 1 if flat else lookahead(relaxation.discount, slots)
    table = np.zeros((len(relaxation.budget), columns))
    smoothing = _SHARPEN * _round_robin_gain(market, relaxation)
    opening = Prices(grouping, table, smoothing, _value(relaxation, table, EXACT))
    return sharpen(opening, FOR_POLICY, work)


def update(prices: Prices, grouping: Grouping, elapsed: int, work: float) -> Prices:
    """Optimise again `elapsed` slots later, starting from the earlier prices."""
    relaxation = grouping.relaxation
    earlier = np.zeros(len(relaxation.budget), np.int64)
    earlier[grouping.row] = prices.grouping.row
    # Early columns move with the clock. Late ones keep their distance from the window's end.
    columns, before = np.arange(relaxation.slots), prices.table.shape[1]
    from_end = np.maximum(before // 2, columns + before - relaxation.slots)
    table = prices.table[np.ix_(earlier, np.minimum(columns + elapsed, from_end))]
    table[1] = 0

    # `sharpen` opens by dividing. Smoothing may also rise, or a spell of low costs would leave
    # the search too stiff to follow the next change.
    too_sharp = prices.loss < FOR_UPDATE.accuracy * prices.size / _SHARPEN**2
    smoothing = prices.smoothing * _SHARPEN ** (2 if too_sharp else 1)
    return sharpen(Prices(grouping, table, smoothing, 0.0), FOR_UPDATE, work * _USUAL_STAGES)


def sharpen(prices: Prices, effort: Effort, work: float) -> Prices:
    """Lower the smoothing stage by stage, visiting about `work` states in all."""
    relaxation = prices.grouping.relaxation
    # Slots that weigh less than the rounding error are left out of the search, not of the bound.
    near = relaxation._replace(
        slots=min(relaxation.slots, 3 * lookahead(relaxation.discount, relaxation.slots))
    )
    affordable = int(work / (_USUAL_STAGES * states(near)))
    evaluations = min(max(affordable, effort.least_evaluations), effort.most_evaluations)
    for _ in range(effort.stages):
        if prices.loss <= effort.accuracy * prices.size:
            break
        table = prices.table.copy()
        smoothing = max(prices.smoothing / _SHARPEN, _LEAST_SMOOTHING)
        smoothed = _improve(near, table, smoothing, effort.imbalance, evaluations, prices.dual)
        if near.slots < relaxation.slots:
            smoothed = _value(relaxation, table, smoothing)
        dual = _value(relaxation, table, EXACT)
        best = max(dual - _rounding(relaxation, table, dual), prices.dual)
        prices = replace(prices, table=table, smoothing=smoothing, dual=best, loss=dual - smoothed)
    return prices


def _value(relaxation: Relaxation, table: Floats, smoothing: float) -> float:
    if many_classes(relaxation):
        return Batches(relaxation).evaluate(table, smoothing)
    return evaluate(relaxation, table, smoothing, np.empty_like(table))


def _rounding(relaxation: Relaxation, table: Floats, dual: float) -> float:
    """Bound what rounding added to the dual, a difference of two sums that can dwarf it."""
    weights = column_weights(relaxation, table.shape[1])
    worth = (np.outer(relaxation.budget, weights) * table).sum()
    terms = 4 * relaxation.slots + len(relaxation.kind) + len(relaxation.budget)
    return float(np.finfo(float).eps * terms * (abs(dual) + worth))


def column_weights(relaxation: Relaxation, columns: int) -> Floats:
    """Sum the discount over the slots of each column, keeping it above 0."""
    weights = np.maximum(relaxation.discount ** np.arange(relaxation.slots), 1e-12)
    return np.append(weights[: columns - 1], weights[columns - 1 :].sum())


def _round_robin_gain(market: Market, relaxation: Relaxation) -> float:
    """Estimate the size of a gain, as if the tasks simply took turns."""
    counts = np.diff(relaxation.first)
    rounds = max(
        counts @ relaxation.width / relaxation.budget[0],
        counts.sum() / relaxation.budget[1:].sum(),
    )
    wait = math.ceil(min(rounds, relaxation.slots))
    rise = np.ptp(market.costs[:, : wait + 1], axis=1)
    rise = np.where(rise > 0, rise, market.costs.max(axis=1))
    return wait * float(np.median(rise[market.kind]))


def _improve(
    relaxation: Relaxation,
    table: Floats,
    smoothing: float,
    imbalance: float,
    evaluations: int,
    dual: float,
) -> float:
    """Move `table` in place towards the best prices for this smoothing."""
    weights = column_weights(relaxation, table.shape[1])
    # The curvature along a price grows with its slot's weight and the traffic that it steers.
    counts = np.diff(relaxation.first)
    mean_width = counts @ relaxation.width / counts.sum()
    traffic = np.maximum(relaxation.budget, 1)
    sends = min(traffic[0] / mean_width, traffic[1:].sum())
    traffic[0] = sends * mean_width**2
    metric = smoothing / np.outer(traffic, weights)
    tolerance = imbalance**2 * smoothing * sends * weights.sum()
    memory = max(3, min(_MEMORY, _MEMORY_VALUES // table.size))
    search = table, smoothing, metric.ravel(), tolerance, evaluations, memory
    if many_classes(relaxation):
        value = (dual + (np.outer(relaxation.budget, weights) * table).sum()) / counts.sum()
        rough = smoothing > max(_ROUGH_SMOOTHING * value, _LEAST_ROUGH_SMOOTHING)
        return climb(Batches(relaxation, rough).evaluate, *search)
    return ascend(relaxation, *search)


def bound(market: Market, work: float, start: Prices | None = None) -> float:
    """Return the lower bound. It starts from a policy's opening prices if given them as `start`."""
    system = market.system
    if market.settled:
        return certify(market, 0.0)
    if system.average:
        return certify(market, average_prices(market).dual)
    start = start or optimise(market, system.start, system.horizon - 1, work)
    stage_work = FOR_BOUND.least_work(start)
    effort = replace(FOR_BOUND, stages=min(FOR_BOUND.stages, 1 + int(work / stage_work)))
    return certify(market, sharpen(start, effort, work).dual)


def certify(market: Market, dual: float) -> float:
    """Add to a value of the dual the costs that no policy can change, and allow for rounding."""
    parts = _parts(market, dual)
    return float(parts.sum() - _ROUNDING * np.abs(parts).sum()) / market.system.tasks


def full_cost(market: Market, value: float) -> float:
    """Return the cost of a policy whose priced tasks cost `value` in the units of the dual."""
    return float(_parts(market, value).sum()) / market.system.tasks


def _parts(market: Market, value: float) -> Floats:
    system, priced = market.system, [max(value, 0.0) * market.scale]
    idle = np.setdiff1d(np.arange(system.tasks), market.tasks)
    if system.average:
        oldest = system.costs[system.kind[idle], -1]
        return np.concatenate([oldest, market.floor[market.kind], priced])
    later = np.arange(1, system.horizon)
    weights = system.discount**later
    idle_ages = np.minimum(system.start[idle] + later[:, None], system.oldest[idle])
    opening = system.costs[system.kind, system.start]
    waited = (weights[:, None] * system.costs[system.kind[idle], idle_ages]).sum(axis=0)
    return np.concatenate([opening, waited, weights.sum() * market.floor[market.kind], priced])
