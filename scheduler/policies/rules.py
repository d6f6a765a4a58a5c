"""The rules that choose each slot's tasks from the current ages."""

import logging
import math
from typing import Protocol

import numpy as np

from scheduler.bounds.average import average_prices
from scheduler.bounds.indices import drift_weights, whittle_indices
from scheduler.bounds.prices import FOR_UPDATE, Prices, lookahead, optimise, states, update
from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.grouping import Market
from scheduler.model.system import System
from scheduler.policies.gains import Gains
from scheduler.policies.packing import Packing
from scheduler.policies.records import RECORDS

logger = logging.getLogger(__name__)

_SHORTEST_WINDOW = 128
_WINDOW_STATES = 100_000_000
_OVERRUN = 10  # how far `mgf` may pass its work limit in order to price every slot


class Rule(Protocol):
    """One run of a policy. Rules replace their state, never edit it, so a shallow copy forks."""

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags: ...


class Baseline:
    """Fills the budgets in the order of a simple priority."""

    def __init__(self, system: System, policy: str) -> None:
        self.system, self.priority = system, RECORDS[policy].priority

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        system = self.system
        assert self.priority
        return system.admit(self.priority(ages, lambda: system.costs[system.kind, ages], chance))


class Idle:
    """For problems in which no decision changes the cost."""

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return np.zeros(len(ages), np.bool_)


class ByAge:
    """Ranks each task by its row of a table of ages, and sends only where `wanted` says so."""

    def __init__(self, system: System, rows: Ints, priority: Floats, wanted: Flags) -> None:
        self.system, self.rows, self.priority, self.wanted = system, rows, priority, wanted

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.system.admit(self.priority[self.rows, ages], self.wanted[self.rows, ages])


def _per_channel(system: System, weights: Floats) -> ByAge:
    width = np.empty(len(weights))
    width[system.kind] = system.width
    return ByAge(system, system.kind, weights / width[:, None], weights > 0)


def _average_gains(market: Market, fill_idle: bool) -> ByAge:
    """Maximum Gain First for the average cost. A last row of zeros serves the unpriced tasks."""
    prices = average_prices(market)
    relaxation, values = prices.grouping.relaxation, prices.values
    waited = np.column_stack([values[:, 1:], values[:, -1]])
    benefit = relaxation.delivery[:, None] * (waited - values[:, :1])
    gain = benefit - (relaxation.width * prices.channel if fill_idle else prices.price)[:, None]
    rows = np.full(market.system.tasks, len(values))
    rows[market.tasks] = prices.grouping.classes
    gain, benefit = (np.pad(table, ((0, 1), (0, 0))) for table in (gain, benefit))
    return ByAge(market.system, rows, gain, (benefit if fill_idle else gain) > 0)


class MaxWeight:
    """Sends the set of the greatest total weight among all that fit."""

    def __init__(self, market: Market, weights: Floats, packing: Packing) -> None:
        self.market, self.weights, self.packing = market, weights, packing

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        weights = self.weights[self.market.system.kind, ages]
        return self.packing.cheapest(-self.packing.totals(weights))


def _max_weight(market: Market) -> Rule:
    system = market.system
    weights, widths = drift_weights(system), system.width[market.tasks]
    # With one width, the greedy pass already finds the heaviest set.
    if len(set(widths.tolist())) > 1 and (packing := Packing.of_single_tasks(market)):
        return MaxWeight(market, weights, packing)
    return _per_channel(system, weights)


class FixedPrices:
    def __init__(self, gains: Gains) -> None:
        self.gains = gains

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.gains.decide(slot, ages)


class Reoptimised:
    """Algorithm 1: maximise the dual again from the current ages, then send by falling gain.

    Prices cover a window that rolls forward until it meets slot `end`, which may be infinite.
    They are kept for `stride` slots; with 0, even slot 0 is priced afresh.
    """

    def __init__(self, gains: Gains, end: float, work: float, stride: int = 1) -> None:
        self.gains, self.end, self.work, self.stride = gains, end, work, stride
        self.priced_at = 0

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        market, prices = self.gains.market, self.gains.prices
        slots = int(min(prices.grouping.relaxation.slots, self.end - slot))
        elapsed = slot - self.priced_at
        if elapsed >= self.stride and slots > 0:
            prices = update(prices, market.group(ages, slots), elapsed, self.work)
            self.gains, self.priced_at = Gains(market, prices, self.gains.fill_idle), slot
        return self.gains.decide(slot - self.priced_at, ages)


def window(system: System) -> int:
    """How far ahead `mgf` looks: until the discount or a few of the longest waits end it."""
    ages = system.costs.shape[1]
    affordable = _WINDOW_STATES // (ages * max(system.tasks, 4))
    return lookahead(system.discount, max(_SHORTEST_WINDOW, min(4 * ages, affordable)))


def make_rule(
    market: Market, policy: str, fill_idle: bool, work: float, runs: int = 1
) -> tuple[Rule, Prices | None]:
    """A policy's rule, and its prices if the bound can start from them."""
    system, record = market.system, RECORDS[policy]
    if record.priority:
        return Baseline(system, policy), None
    if market.settled:
        return Idle(), None
    if record.indexed:
        return _per_channel(system, whittle_indices(market).by_age), None
    if not record.priced:
        return _max_weight(market), None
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
    least_work = updates * FOR_UPDATE.least_evaluations * states(prices.grouping.relaxation)
    stride = min(math.ceil(least_work / (_OVERRUN * work)), max(slots // 2, 1))
    if stride > 1:
        logger.warning(
            "mgf optimises its prices every %d slots to keep near work_limit; "
            "raise it about %d-fold to optimise them in every slot",
            stride,
            math.ceil(least_work / (_OVERRUN * work)),
        )
    return Reoptimised(gains, end, work * stride / updates, stride), reusable
