"""The best prices for a model with modes, the gains that follow from them, and the bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduler import limits
from scheduler.checks import at_most
from scheduler.compiled import Floats, Ints, in_threads, kernel
from scheduler.model.modes import NEVER, Model
from scheduler.model.one_slot import flat_from
from scheduler.modes.dual import BLOCKED, Programs, for_ever, gains_in_slot, over_slots
from scheduler.one_slot.bounds.ascent import climb
from scheduler.one_slot.bounds.prices import EXACT, lookahead
from scheduler.simulation.runs import State

_BLUR = 0.1  # the most smoothing, as a share of a task's cost in a slot
_SHARPEN = 4.0
_MOST_STAGES, _USUAL_STAGES = 60, 8
_LEAST_EVALUATIONS, _MOST_EVALUATIONS = 12, 80  # in one stage
_IMBALANCE = 1e-3
_MEMORY = 10
_VECTOR = 4  # states of a program over slots that count as one of the work limit
_LEAK = 1e-4  # the discount that `for_ever` takes off the longest wait
_THREADED = 2_000_000  # states
_JOBS = 4
_ROUNDING = 1e-11


class ModeMarket:
    """Sorts tasks into classes, and measures costs from each one's lowest in units of `scale`.

    Sources that are alike share a row of prices, and a class is the tasks of one kind in one row.
    Row 0 is the channels. With `promises`, each slot past a promised age costs more than any wait.
    """

    def __init__(self, model: Model, promises: bool) -> None:
        self.model, shapes = model, model.shapes
        self.floor = model.costs.min(axis=(1, 2))
        costs = model.costs - self.floor[:, None, None]
        self.scale = float(2.0 ** np.frexp(costs.max())[1])
        self.costs = costs / self.scale
        self.typical = float(np.median(self.costs.max(axis=(1, 2))[shapes.kind])) or 1.0
        if promises:
            late = np.arange(costs.shape[2]) >= model.promise[:, None, None]
            self.costs += late * np.minimum(model.promise, costs.shape[2])[:, None, None]

        peak = (shapes.use.max(axis=3) * (model.delivery > 0)[..., None]).max(axis=1)[shapes.kind]
        wanted = np.bincount(shapes.row, peak[:, 1])
        wanted[0] = peak[:, 0].sum()
        # No schedule can use the part of a budget that is smaller than every update's unit.
        unit = np.maximum([np.gcd.reduce(shapes.use[:, :, side], None) for side in (0, 1)], 1)
        self.budget = shapes.budget - shapes.budget % unit[np.sign(np.arange(len(wanted)))]
        self.binds = wanted > self.budget
        rows: dict[object, int] = {"channels": 0}
        states = shapes.kind * (limits.MAX_COUNT + 1) + model.start.ages
        members = np.split(states, np.flatnonzero(np.diff(shapes.row)) + 1)
        keys = [
            (int(budget), np.sort(tasks).tobytes()) if binds else None
            for budget, binds, tasks in zip(self.budget[1:], self.binds[1:], members, strict=True)
        ]
        self.row = np.array([0, *(rows.setdefault(key, len(rows)) for key in keys)])
        labels, self.classes, self.counts = np.unique(
            self.row[shapes.row] * len(costs) + shapes.kind, return_inverse=True, return_counts=True
        )
        self.rows, self.kinds = (each.copy() for each in np.divmod(labels, len(costs)))
        size = len(labels) * costs.shape[1] * costs[0].size
        at_most("different tasks × modes² × ages", size, limits.MAX_MODE_AGES)
        self.ages = flat_from(self.costs).max(axis=1)
        self.states = int((model.modes * (model.modes + 1) * (self.ages + 10))[self.kinds].sum())

    def programs(self, discount: float) -> Programs:
        model, ages = self.model, self.costs.shape[2]
        slots, total = model.slots, np.zeros(self.costs.shape)
        during = np.empty((*slots.shape, *total.shape[1:]))
        for step in range(model.longest):
            total[:, :, : ages - step] += discount**step * self.costs[:, :, step:]
            total[:, :, ages - step :] += discount**step * self.costs[:, :, -1:]
            kinds, modes = np.nonzero(slots == step + 1)
            during[kinds, modes] = total[kinds]
        return Programs(self.costs, during, slots, model.delivery, model.modes, self.ages, discount)

    @cached_property
    def areas(self) -> Floats:
        """An update's channels and compute over all its slots, of shape (classes, modes, 2)."""
        return self.model.shapes.use.sum(axis=3)[self.kinds].astype(float)

    @cached_property
    def usual_area(self) -> Floats:
        """The mean area of an update, for each row of prices."""
        usable = self.model.delivery[self.kinds] > 0
        means = (self.areas * usable[..., None]).sum(axis=1) / np.maximum(usable.sum(1), 1)[:, None]
        areas = np.bincount(self.rows, means[:, 1]) / np.maximum(np.bincount(self.rows), 1)
        areas[0] = np.average(means[:, 0], weights=self.counts)
        return np.maximum(areas, 1)

    def pooled(self, amounts: Ints) -> Floats:
        """Sum amounts of shape (budgets, slots) over the budgets that share a row of prices."""
        total = np.zeros((self.row.max() + 1, amounts.shape[1]))
        np.add.at(total, self.row, amounts)
        return total

    def cost(self, dual: float) -> float:
        """Turn a value of the dual into a cost, less an allowance for rounding."""
        model, discount = self.model, self.model.problem.discount
        length = (discount ** np.arange(model.horizon)).sum() if discount else 1.0
        parts = np.append(length * self.floor[model.kind], max(dual, 0.0) * self.scale)
        return float(parts.sum() - _ROUNDING * np.abs(parts).sum()) / model.tasks


@dataclass(eq=False)
class ModePrices(ABC):
    """A dual, and the state of the search for its maximum."""

    market: ModeMarket
    table: Floats  # (rows, columns)
    worth: Floats  # the same shape: the budget that each price buys, with its discount
    weights: Floats  # the discount of each column
    work: int  # of one evaluation
    smoothing: float
    dual: float = 0.0  # the highest exact value met on the way
    loss: float = math.inf  # what smoothing takes from it

    @abstractmethod
    def _tasks(self, table: Floats, smoothing: float, use: Floats) -> float:
        """Return the sum of the tasks' values. `use` receives its slope."""

    @abstractmethod
    def gains(self, slot: int, tasks: Ints, state: State) -> tuple[Floats, Floats]:
        """Return what each mode saves these tasks over waiting, and each row's present price."""

    def _evaluate(self, table: Floats, smoothing: float, slope: Floats) -> float:
        slope[:] = 0
        value = self._tasks(table, smoothing, slope)
        slope -= self.worth
        slope[self.market.row[~self.market.binds]] = 0
        return value - (1 + _ROUNDING) * float((self.worth * table).sum())

    def sharpen(self, accuracy: float, work: float, stages: int = _MOST_STAGES) -> None:
        """Lower the smoothing stage by stage, until it takes only `accuracy` of the dual."""
        market, slope = self.market, np.empty(self.table.shape)
        affordable = int(work / (min(stages, _USUAL_STAGES) * self.work))
        evaluations = min(max(affordable, _LEAST_EVALUATIONS), _MOST_EVALUATIONS)
        budget = np.maximum(market.pooled(market.budget[:, None]), 1)
        metric = 1 / (budget * market.usual_area[:, None] * self.weights)
        binding = (metric * self.worth**2)[market.row[market.binds]]
        enough = _IMBALANCE**2 * binding.min(axis=0, initial=1e300)
        least = float(market.costs.min(where=market.costs > 0, initial=1))
        task_slots = market.model.tasks * float(self.weights.sum())
        for _ in range(stages):
            size = max(self.dual, least)
            if self.loss <= accuracy * size and self.smoothing <= _BLUR * size / task_slots:
                break
            self.smoothing = smoothing = max(self.smoothing / _SHARPEN, 1e-120)
            search = smoothing * metric.ravel(), smoothing * enough.sum(), evaluations, _MEMORY
            smoothed = climb(self._evaluate, self.table, smoothing, *search)
            exact = self._evaluate(self.table, EXACT, slope)
            self.dual, self.loss = max(self.dual, exact), exact - smoothed
        self._evaluate(self.table, self.smoothing, slope)

    def _jobs(self) -> list[slice]:
        classes = len(self.market.kinds)
        step = -(-classes // _JOBS) if self.work > _THREADED else classes
        return [slice(first, first + step) for first in range(0, classes, step)]


class Stationary(ModePrices):
    """The dual of the average cost, which has one price for each budget."""

    def __init__(self, market: ModeMarket) -> None:
        worth = market.pooled(market.budget[:, None])
        work, smoothing = 4 * _VECTOR * market.states, _SHARPEN * market.typical
        super().__init__(market, 0 * worth, worth, np.ones(1), work, smoothing)
        _, modes, ages = market.costs.shape
        self._programs = market.programs(1.0)._replace(discount=1 - _LEAK / max(ages, 100))
        self._fresh, self.rates = np.zeros((2, len(market.kinds), modes))
        self._gains = np.full((len(market.kinds), modes, ages, modes), NEVER)

    def _tasks(self, table: Floats, smoothing: float, use: Floats) -> float:
        market, means = self.market, np.empty((len(self.rates), 2))
        charges = market.areas[..., 0] * table[0] + market.areas[..., 1] * table[market.rows]
        found = self._fresh, self.rates, self._gains, means

        def run(job: slice) -> None:
            parts = (each[job] for each in found)
            for_ever(self._programs, market.kinds[job], charges[job], smoothing, *parts)

        in_threads(run, self._jobs())
        used = market.counts[:, None] * (self.rates[..., None] * market.areas).sum(axis=1)
        use[:, 0] = np.bincount(market.rows, used[:, 1])
        use[0] = used[:, 0].sum()
        each = np.maximum(means[:, 1], 0) if smoothing == EXACT else means[:, 0]
        return float((market.counts * each).sum())

    def gains(self, slot: int, tasks: Ints, state: State) -> tuple[Floats, Floats]:
        classes = self.market.classes[tasks]
        ages = np.minimum(state.ages[tasks], self.market.ages[self.market.kinds[classes]]) - 1
        return self._gains[classes, state.held[tasks], ages], self.table[:, 0]


class OverSlots(ModePrices):
    """A price for each budget in each of the `slots` from `state`, or one for all if `flat`."""

    def __init__(
        self, market: ModeMarket, programs: Programs, state: State, slots: int, flat: bool = False
    ) -> None:
        model, discount = market.model, programs.discount
        self.programs, self.slots = programs, slots
        self._columns = np.arange(1 if flat else lookahead(discount, slots))
        self.column = np.minimum(np.arange(slots), self._columns[-1])
        left = model.room(state, slots + model.longest)[:, :slots]
        room = market.pooled(left - (model.shapes.budget - market.budget)[:, None])
        decay = discount ** np.arange(slots)
        worth = np.add.reduceat(room * decay, self._columns, axis=1)
        weights = np.add.reduceat(decay, self._columns)
        work, smoothing = slots * market.states // _VECTOR + 1, market.typical
        super().__init__(market, 0 * worth, worth, weights, work, smoothing)

        # A task enters its program when it is next free, with its update arrived or lost.
        kind, sending, free = model.kind, state.sending, np.minimum(state.left, slots)
        arrives = np.where(state.left > 0, model.delivery[kind, sending], 0.0)
        arrived, lost = (sending, model.slots[kind, sending]), (state.held, state.ages + free)
        held, ages = np.hstack([arrived, lost])
        ages = np.minimum(ages, np.tile(market.ages[kind], 2)) - 1
        entries = np.column_stack([np.tile(market.classes, 2), np.tile(free, 2), held, ages])
        shares = np.concatenate([arrives, 1 - arrives]) * discount ** entries[:, 1]
        order = np.argsort(entries[:, 0], kind="stable")
        self._entries, self._shares = entries[order], shares[order]
        self._offers, self._oldest = np.zeros((2, len(market.kinds), slots, market.costs.shape[1]))

    def _tasks(self, table: Floats, smoothing: float, use: Floats) -> float:
        market, shapes, programs = self.market, self.market.model.shapes, self.programs
        prices, starts = table.take(self.column, axis=1), np.zeros(self._offers.shape)
        what = shapes.use, shapes.slots, market.kinds, market.rows, programs.discount
        _couple(*what, prices, self._offers, True)

        def run(job: slice) -> float:
            own = slice(*self._entries[:, 0].searchsorted([job.start, job.stop]))
            entries = self._entries[own], self._shares[own]
            found = self._offers[job], self._oldest[job], starts[job]
            return over_slots(programs, market.kinds[job], *entries, smoothing, *found)

        value, used = sum(in_threads(run, self._jobs())), np.zeros(prices.shape)
        _couple(*what, used, starts, False)
        use[:] = np.add.reduceat(used, self._columns, axis=1)
        return value

    def gains(self, slot: int, tasks: Ints, state: State) -> tuple[Floats, Floats]:
        market, gains = self.market, np.full((len(tasks), self._offers.shape[2]), NEVER)
        ages = np.minimum(state.ages[tasks], market.ages[market.model.kind[tasks]]) - 1
        states = np.column_stack([market.classes[tasks], state.held[tasks], ages])
        known = self.smoothing, self._offers, self._oldest
        gains_in_slot(self.programs, market.kinds, states, slot, *known, gains)
        return gains, self.table[:, self.column[slot]]

    def later(self, elapsed: int, state: State, slots: int, work: float) -> "OverSlots":
        """Find the prices from a later state, starting from these."""
        other = OverSlots(self.market, self.programs, state, slots)
        earlier = self.column[np.minimum(other._columns + elapsed, self.slots - 1)]
        other.table, other.smoothing = self.table.take(earlier, axis=1), _SHARPEN * self.smoothing
        other.sharpen(0.0, work, stages=1)
        return other


@kernel
def _couple(
    use: Ints,
    slots: Ints,
    kinds: Ints,
    rows: Ints,
    discount: float,
    budgets: Floats,
    updates: Floats,
    charge: bool,
) -> None:
    """With `charge`, fill `updates` from prices. Without, add the updates' use to `budgets`."""
    end = updates.shape[1]
    for index in range(len(kinds)):
        kind, row = kinds[index], rows[index]
        for slot in range(end):
            for mode in range(updates.shape[2]):
                amount, total = 1.0 if charge else updates[index, slot, mode], 0.0
                useful = slot + slots[kind, mode] < end
                for step in range(slots[kind, mode] if useful and amount > 0 else 0):
                    channels, compute = use[kind, mode, 0, step], use[kind, mode, 1, step]
                    at = slot + step
                    if charge:
                        total += amount * (channels * budgets[0, at] + compute * budgets[row, at])
                    else:
                        budgets[0, at] += amount * channels
                        budgets[row, at] += amount * compute
                    amount *= discount
                if charge:
                    updates[index, slot, mode] = total if useful else BLOCKED
