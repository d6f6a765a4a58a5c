"""The rules that rank tasks and start them while they fit, keeping the promises first."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from scheduler.compiled import Floats, Ints
from scheduler.model.modes import NEVER, Model, admit
from scheduler.modes.prices import ModePrices, OverSlots
from scheduler.modes.promises import Promises
from scheduler.policies.baselines import Baseline
from scheduler.simulation.runs import NONE, State

Offers = tuple[Floats, Floats, Floats]
_URGENT = 1e305  # a credit that outweighs any gain


class Greedy(ABC):
    def __init__(self, model: Model, reservations: int = 0) -> None:
        self.model, self.reservations = model, reservations
        self.promises = Promises(model) if model.promised.any() else None

    @abstractmethod
    def rank(self, slot: int, free: Ints, state: State, chance: np.random.Generator) -> Offers:
        """Return each free task's priority, and the gain and the credit of each of its modes."""

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints:
        model = self.model
        free = model.turn[state.left[model.turn] == 0]
        gains, credit = np.zeros((2, model.tasks, model.delivery.shape[1]))
        priority, gains[free], credit[free] = self.rank(slot, free, state, chance)
        queue = free[np.argsort(-priority, kind="stable")]
        room = model.room(state, 2 * model.longest)
        if self.promises is None:
            return admit(model.shapes, room, queue, gains, credit, self.reservations)

        # The rule's own choice stands, with the due tasks first, unless it puts a promise at risk.
        due, booked, late = self.promises.book(state)
        credit[due != NONE, due[due != NONE]] = _URGENT
        queue = queue[np.argsort(due[queue] == NONE, kind="stable")]
        started = admit(model.shapes, room, queue, gains, credit, self.reservations)
        after = model.advance(model.begin(state, started), np.zeros(model.tasks))
        if (started[due != NONE] != NONE).all() and self.promises.book(after)[2] <= late:
            return started
        others = queue[~model.promised[queue]]
        started = admit(model.shapes, booked, others, gains, credit, self.reservations)
        return np.maximum(due, started)


class FirstModes(Greedy):
    """A baseline sends only first modes, and ranks each as if it were squeezed into one slot."""

    def __init__(self, model: Model, policy: str) -> None:
        super().__init__(model)
        sendable = np.ones(model.tasks, np.bool_)  # squeezed, it may be wider than the budget
        self.baseline = Baseline(replace(model.system, sendable=sendable), policy)

    def rank(self, slot: int, free: Ints, state: State, chance: np.random.Generator) -> Offers:
        model, gains = self.model, np.full((len(free), self.model.delivery.shape[1]), NEVER)
        ages = np.minimum(state.ages, model.curve_end) - 1
        costs = model.cost(state.ages, state.held) if state.held.any() else None
        priority, wanted = self.baseline.rank(slot, ages, chance, costs)
        gains[:, 0] = 1.0 if wanted is None else wanted[free]
        return priority[free], gains, np.zeros(gains.shape)


@dataclass(frozen=True)
class Tuning:
    """An update that is not worth its price may still take room that would be idle.

    channels, compute: how long idle room is expected to stay idle, in units of the time between
        two updates on that budget. The price of that room is credited to the update.
    reservations: how many blocked tasks may hold a later slot.
    fills: if False, only a gain above 0 is sent.
    """

    channels: float = 1.0
    compute: float = 0.2
    reservations: int = 256
    fills: bool = True


class MaxGain(Greedy):
    """Sends by falling gain per unit of what the update occupies, at the budgets' prices."""

    def __init__(self, prices: ModePrices, tuning: Tuning) -> None:
        market, model = prices.market, prices.market.model
        super().__init__(model, tuning.reservations)
        self.prices, self.priced_at, shapes = prices, 0, model.shapes
        rate = np.maximum(market.budget, 1) / market.usual_area[market.row]
        rate = np.column_stack([0 * shapes.row + rate[0], rate[shapes.row]])
        decay = np.exp(-rate / np.maximum([tuning.channels, tuning.compute], 1e-9))
        self._soon = np.zeros((model.tasks, *shapes.use.shape[1:3]))
        for step in range(model.longest if tuning.fills else 0):
            self._soon += shapes.use[shapes.kind, :, :, step] * decay[:, None] ** step
        self._areas, self._rows = market.areas[market.classes], market.rows[market.classes]
        # Equal gains would give alike tasks one mode, where the relaxation may mix several.
        order = model.turn[np.argsort(market.classes[model.turn], kind="stable")]
        place, steps = np.argsort(order), np.sqrt(np.arange(self._areas.shape[1]) + 0.4) + 0.75
        self._offsets = 2 * (np.outer(place, steps) % 1) - 1
        self._offsets *= (market.counts[market.classes] > 1)[:, None] * tuning.fills

    def rank(self, slot: int, free: Ints, state: State, chance: np.random.Generator) -> Offers:
        gains, prices = self.prices.gains(slot - self.priced_at, free, state)
        compute, soon, each = prices[self._rows[free], None], self._soon[free], np.arange(len(free))
        offsets = self.prices.smoothing * self._offsets[free]
        credit = prices[0] * soon[..., 0] + compute * soon[..., 1] - offsets
        gains += offsets
        best = np.where(gains + credit > 0, gains, NEVER).argmax(axis=1)
        areas = self._areas[free, best]
        charge = prices[0] * areas[:, 0] + compute[:, 0] * areas[:, 1] + self.prices.smoothing
        return np.maximum(gains[each, best], -1e100) / charge, gains, credit


class Repriced(MaxGain):
    """Algorithm 1: every `stride` slots, maximise the dual again from the current state."""

    def __init__(self, prices: OverSlots, tuning: Tuning, stride: int, work: float) -> None:
        super().__init__(prices, tuning)
        self.stride, self.work = stride, work

    def rank(self, slot: int, free: Ints, state: State, chance: np.random.Generator) -> Offers:
        assert isinstance(self.prices, OverSlots)
        if (elapsed := slot - self.priced_at) >= self.stride and len(free):
            slots = min(self.prices.slots, self.model.horizon - slot)
            self.prices, self.priced_at = self.prices.later(elapsed, state, slots, self.work), slot
        return super().rank(slot, free, state, chance)
