"""The rules that choose each slot's tasks from the current ages, which count from 0."""

import logging
import math

import numpy as np

from scheduler import limits
from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.one_slot import System, stable_order
from scheduler.one_slot.bounds.average import average_prices
from scheduler.one_slot.bounds.batches import Batches, many_benefits, many_classes
from scheduler.one_slot.bounds.dual import edge_values
from scheduler.one_slot.bounds.prices import EXACT, FOR_UPDATE, Prices, lookahead, optimise, update
from scheduler.one_slot.market import Market
from scheduler.one_slot.packing import Packing
from scheduler.policies.baselines import Baseline, Ranked, Ranking
from scheduler.policies.records import RECORDS
from scheduler.simulation.runs import Rule

logger = logging.getLogger(__name__)

_SHORTEST_WINDOW = 128
_WINDOW_STATES = 100_000_000
_OVERRUN = 10  # how far `mgf` may pass its work limit in order to price every slot
_DECISIONS_PER_WORK_LIMIT = 100  # online
_SPACED_OUT = (
    "mgf optimises its prices every %d slots to keep near work_limit; "
    "raise it about %d-fold to optimise them in every slot"
)


class Gains:
    """The gain index (eq. 17) at fixed prices. Slots count from the one that they were found for.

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
        """Return each task's priority, and whether it should be sent if it fits."""
        market, system, grouping = self.market, self.market.system, self.prices.grouping
        benefit = np.zeros(system.tasks)
        if slot < grouping.relaxation.slots:
            priced = grouping.relaxation, self.prices.table, self.smoothing, self.edges
            tasks = grouping.classes, ages[market.tasks]
            benefit[market.tasks] = many_benefits(*priced, slot, *tasks)
        prices = self.prices.table[:, min(slot, self.prices.table.shape[1] - 1)]
        after_channels = benefit - system.width * prices[0]
        if not self.fill_idle:
            gain = after_channels - prices[grouping.row[system.source]]
            return gain, gain > 0
        # The greedy pass enforces each source's budget itself, so λ is left out of the ranking.
        return after_channels + self.smoothing * self._stagger(ages), benefit > 0

    def _stagger(self, ages: Ints) -> Floats:
        """Return offsets that are spread evenly over (−1, 1) among tasks of one kind and age.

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
        offsets[order] = 1 - (np.arange(1, 2 * len(ages), 2) - 2 * begin) / (end - begin)
        return offsets


class Idle:
    """Sends nothing, for problems in which no decision changes the cost."""

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return np.zeros(len(ages), np.bool_)


class ByAge(Ranked):
    """Ranks each task by its row of a table of ages, and sends only where `wanted` says so."""

    def __init__(self, system: System, rows: Ints, priority: Floats, wanted: Flags) -> None:
        self.system, self.rows, self.priority, self.wanted = system, rows, priority, wanted

    def rank(self, slot: int, ages: Ints, chance: np.random.Generator) -> Ranking:
        return self.priority[self.rows, ages], self.wanted[self.rows, ages]


def _average_gains(market: Market, fill_idle: bool) -> ByAge:
    """Make Maximum Gain First for the average cost. Unpriced tasks get a last row of zeros."""
    prices = average_prices(market)
    relaxation, values = prices.grouping.relaxation, prices.values
    waited = np.column_stack([values[:, 1:], values[:, -1]])
    benefit = relaxation.delivery[:, None] * (waited - values[:, :1])
    gain = benefit - (relaxation.width * prices.channel if fill_idle else prices.price)[:, None]
    rows = np.full(market.system.tasks, len(values))
    rows[market.tasks] = prices.grouping.classes
    gain, benefit = (np.pad(table, ((0, 1), (0, 0))) for table in (gain, benefit))
    return ByAge(market.system, rows, gain, (benefit if fill_idle else gain) > 0)


class MaxWeight(Baseline):
    """Sends the set of the greatest total weight among all that fit the stated budgets."""

    def __init__(self, market: Market, weights: Floats, packing: Packing) -> None:
        self.system, self.priority, self.index, self.packing = market.system, None, weights, packing

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.packing.cheapest(-self.packing.totals(self.index[self.system.kind, ages]))


class FixedPrices(Ranked):
    """Sends by falling gain, at prices that were found once. Slot `last`'s gains hold after it."""

    def __init__(self, gains: Gains, last: int = limits.MAX_HORIZON) -> None:
        self.gains, self.last, self.system = gains, last, gains.market.system

    def rank(self, slot: int, ages: Ints, chance: np.random.Generator) -> Ranking:
        return self.gains.rank(min(slot, self.last), ages)


class Reoptimised(Ranked):
    """Algorithm 1: maximise the dual again from the current ages, then send by falling gain.

    Prices cover a window that rolls forward until it meets slot `end`, which may be infinite.
    They are kept for `stride` slots; with 0, even slot 0 is priced afresh.
    """

    def __init__(self, gains: Gains, end: float, work: float, stride: int = 1) -> None:
        self.gains, self.end, self.work, self.stride = gains, end, work, stride
        self.system, self.priced_at = gains.market.system, 0

    def rank(self, slot: int, ages: Ints, chance: np.random.Generator) -> Ranking:
        market, prices = self.gains.market, self.gains.prices
        slots = int(min(prices.grouping.relaxation.slots, self.end - slot))
        elapsed = slot - self.priced_at
        if elapsed >= self.stride and slots > 0:
            prices = update(prices, market.group(ages, slots), elapsed, self.work)
            self.gains, self.priced_at = Gains(market, prices, self.gains.fill_idle), slot
        return self.gains.rank(slot - self.priced_at, ages)


def window(system: System) -> int:
    """Return the slots that `mgf` looks ahead: a few of the longest waits, or fewer by discount."""
    ages = system.costs.shape[1]
    affordable = _WINDOW_STATES // (ages * max(system.tasks, 4))
    return lookahead(system.discount, max(_SHORTEST_WINDOW, min(4 * ages, affordable)))


def make_rule(
    market: Market, policy: str, fill_idle: bool, work: float, runs: int = 1
) -> tuple[Rule[Ints], Prices | None]:
    """Return a policy's rule, and its prices if the bound can start from them."""
    system, record = market.system, RECORDS[policy]
    if market.settled and not record.priority:
        return Idle(), None
    # With one width, the greedy pass already finds the heaviest set.
    packs = record.packs and len(set(system.width[market.tasks].tolist())) > 1
    if packs and (packing := Packing.of_single_tasks(market)):
        return MaxWeight(market, Baseline(system, policy).index, packing), None
    if record.priority or record.index:
        return Baseline(system, policy), None
    if system.average:
        return _average_gains(market, fill_idle), None

    end = system.horizon - 1
    slots = min(end, window(system)) if record.repriced else end
    prices = optimise(market, system.start, slots, work, flat=record.flat)
    gains = Gains(market, prices, fill_idle)
    reusable = prices if slots == end and not record.flat else None
    if not record.repriced:
        return FixedPrices(gains), reusable

    # The window shrinks towards the end, which halves the work of its last slots.
    updates = runs * (end - slots / 2)
    excess = math.ceil(updates * FOR_UPDATE.least_work(prices) / (_OVERRUN * work))
    stride = min(excess, max(slots // 2, 1))
    if stride > 1:
        logger.warning(_SPACED_OUT, stride, excess)
    return Reoptimised(gains, end, work * stride / updates, stride), reusable


def online_rule(market: Market, policy: str, fill_idle: bool, work: float) -> Rule[Ints]:
    """Make a policy's rule for a deployment, in which the slots never end."""
    system, slots, record = market.system, window(market.system), RECORDS[policy]
    if not record.priced or len(market.tasks) == 0 or system.average:
        return make_rule(market.lasting(slots + 1), policy, fill_idle, work)[0]
    prices = optimise(market, system.start, slots, work, flat=record.flat)
    gains = Gains(market, prices, fill_idle, any_age=True)
    if record.repriced:
        return Reoptimised(gains, math.inf, work / _DECISIONS_PER_WORK_LIMIT, stride=0)
    return FixedPrices(gains, last=0 if record.flat else slots // 2)
