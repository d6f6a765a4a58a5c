"""From prices to one slot's decision: the gain index (eq. 17) and Algorithm 1's greedy pass."""

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.one_slot import stable_order
from scheduler.one_slot.bounds.batches import Batches, many_benefits, many_classes
from scheduler.one_slot.bounds.dual import benefits, edge_values
from scheduler.one_slot.bounds.prices import EXACT, Prices
from scheduler.one_slot.grouping import Market

_MANY_TASKS = 2_000


class Gains:
    """Decisions at fixed prices. Slots count from the one for which the prices were found.

    Only ages that can follow from the priced ones are valued, unless `any_age` is set.
    """

    def __init__(
        self, market: Market, prices: Prices, fill_idle: bool, any_age: bool = False
    ) -> None:
        self.market, self.prices, self.fill_idle = market, prices, fill_idle
        self.smoothing = prices.smoothing if fill_idle else EXACT
        relaxation = prices.grouping.relaxation
        if any_age:
            oldest = np.repeat(relaxation.length - 1, np.diff(relaxation.first))
            relaxation = relaxation._replace(ages=oldest)
        self.edges = np.empty((len(relaxation.kind), relaxation.slots, 2))
        if many_classes(relaxation):
            Batches(relaxation).fill_edges(prices.table, self.smoothing, self.edges)
        else:
            edge_values(relaxation, prices.table, self.smoothing, self.edges)

    def decide(self, slot: int, ages: Ints) -> Flags:
        return self.market.system.admit(*self.rank(slot, ages))

    def rank(self, slot: int, ages: Ints) -> tuple[Floats, Flags]:
        """Each task's priority, and whether it should be sent if it fits."""
        market, system, grouping = self.market, self.market.system, self.prices.grouping
        benefit = np.zeros(system.tasks)
        if slot < grouping.relaxation.slots:
            find = many_benefits if len(market.tasks) >= _MANY_TASKS else benefits
            benefit[market.tasks] = find(
                grouping.relaxation,
                self.prices.table,
                self.smoothing,
                self.edges,
                slot,
                grouping.classes,
                ages[market.tasks],
            )
        prices = self.prices.table[:, min(slot, self.prices.table.shape[1] - 1)]
        after_channels = benefit - system.width * prices[0]
        if not self.fill_idle:
            gain = after_channels - prices[grouping.row[system.source]]
            return gain, gain > 0
        # The greedy pass enforces each source's budget itself, so λ is left out of the ranking.
        return after_channels + self.smoothing * self._stagger(ages), benefit > 0

    def _stagger(self, ages: Ints) -> Floats:
        """Offsets spread evenly over (−1, 1) among the tasks of one kind and age.

        Equal gains would send all of them or none. With the offsets, the share that passes the
        price is the share that the relaxation sends.
        """
        system = self.market.system
        offsets = np.zeros(system.tasks)
        if len(system.costs) == system.tasks:
            return offsets
        state = system.kind * system.costs.shape[1] + ages
        order = system.turn[stable_order(state[system.turn])]
        ranked = state[order]
        begin, end = ranked.searchsorted(ranked, "left"), ranked.searchsorted(ranked, "right")
        offsets[order] = 1 - (2 * (np.arange(system.tasks) - begin) + 1) / (end - begin)
        return offsets
