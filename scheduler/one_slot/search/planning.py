"""`plan`: the best schedule that can be found within the work limit.

It starts from the best of the other policies. Then, from a series of slots, it prices the rest of
the horizon afresh and tries to replace that rest, by other tie-breaks and by beam search.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.one_slot import System
from scheduler.one_slot.bounds.prices import Prices, bound, certify, optimise
from scheduler.one_slot.market import Market
from scheduler.one_slot.rules import FixedPrices, Gains, make_rule, window
from scheduler.one_slot.runs import Run, cheapest, simulate
from scheduler.one_slot.search.beam import beam_search
from scheduler.simulation.runs import Playback

_CLOSE_ENOUGH = 1e-4  # stop at this gap to the bound
_RESTARTS = 10
_LAST_WEIGHT = 0.05  # the discount at the last restart
_FIRST_SHARE = 0.4  # of the work, for the search from slot 0
_SHUFFLE_SHARE = 0.5  # of a search's work, when some tasks are alike
_MOST_SHUFFLES = 40
_MOST_CELLS = 50_000_000  # a cycle's starts × ends × tasks


def plan(market: Market, fill_idle: bool, work: float) -> tuple[Run, Prices | None]:
    """Return the best run found, and the prices of slot 0 if there are any."""
    if market.system.average:
        return plan_cycle(market, fill_idle, work), None
    return improve(market, fill_idle, work)[:2]


def plan_cycle(market: Market, fill_idle: bool, work: float, known: Sequence[Run] = ()) -> Run:
    """Plan for the average cost: search a window without a discount, and repeat its best part."""
    system = market.system
    runs = [simulate(system, make_rule(market, "mgf-static", fill_idle, work)[0]), *known]
    if not market.settled and not close(runs[0].cost, bound(market, work)):
        slots = min(window(system), system.horizon)
        planned = improve(Market(replace(system, average=False, horizon=slots)), True, work)[0]
        stretches = [planned.sent, *(run.sent[-slots:] for run in runs)]
        runs += [simulate(system, Playback(best_cycle(system, sent))) for sent in stretches]
    return cheapest(*runs)


def close(cost: float, lowest: float) -> bool:
    """Say whether `cost` is so near the bound that a search is not worth its time."""
    return cost - lowest <= _CLOSE_ENOUGH * abs(cost)


def improve(
    market: Market, fill_idle: bool, work: float, runs: Sequence[Run] = ()
) -> tuple[Run, Prices | None, bool]:
    """Return a run no worse than `runs`, the opening prices, and whether it is proven optimal."""
    system = market.system
    static, opening = make_rule(market, "mgf-static", fill_idle, work)
    best = simulate(system, static)
    if opening is None:
        return best, None, True
    if not close(best.cost, certify(market, opening.dual)):
        for policy in ("mgf", "mief", "maf"):
            best = cheapest(best, simulate(system, make_rule(market, policy, True, work)[0]))
    best = cheapest(best, *runs)

    for slot in _restarts(system.discount, system.horizon):
        start = best.ages[slot].astype(np.int64)
        rest = Market(replace(system, start=start, horizon=system.horizon - slot))
        share = work * ((1 - _FIRST_SHARE) / _RESTARTS if slot else _FIRST_SHARE)
        prices = optimise(rest, start, system.horizon - slot - 1, share) if slot else opening
        known = Run(best.sent[slot:], best.ages[slot:], rest.system.cost(best.ages[slot:]))
        excess = system.discount**slot * (known.cost - certify(rest, prices.dual))
        if excess <= _CLOSE_ENOUGH * abs(best.cost):
            break
        found, optimal = _search(rest, prices, known, share)
        whole = np.concatenate([best.sent[:slot], found.sent])
        best = cheapest(best, simulate(system, Playback(whole)))
        if optimal:
            return best, opening, slot == 0
    return best, opening, False


def _restarts(discount: float, horizon: int) -> range:
    span = horizon - 1
    if discount < 1:
        span = min(span, math.ceil(math.log(_LAST_WEIGHT) / math.log(discount)))
    return range(0, span, math.ceil(span / _RESTARTS))


def _search(market: Market, prices: Prices, best: Run, work: float) -> tuple[Run, bool]:
    """Return a run at least as good as `best`, and whether it is proven optimal."""
    system = market.system
    shuffler = np.random.default_rng(system.horizon)
    run_work = system.horizon * (100_000 + 5 * system.tasks * system.costs.shape[1])
    shuffles = 1
    if len(np.unique(market.kind)) < len(market.kind):
        shuffles = min(math.ceil(_SHUFFLE_SHARE * work / run_work), _MOST_SHUFFLES)
    for _ in range(shuffles):
        shuffled = Market(replace(system, turn=shuffler.permutation(system.tasks)))
        best = cheapest(best, simulate(system, FixedPrices(Gains(shuffled, prices, True))))
    return beam_search(market, prices, best, work - shuffles * run_work)


def best_cycle(system: System, sent: Flags) -> Flags:
    """Find the stretch of `sent` (slots, tasks) that costs least per slot when repeated for ever.

    In such a cycle, the waits between a task's updates are those of the stretch, and one more from
    its last update round to its first. A task with none ends at its oldest age. No link is lossy.
    """
    slots = len(sent)
    arrived, clock = sent & (system.delivery == 1), np.arange(slots)[:, None]
    latest = np.maximum.accumulate(np.where(arrived, clock, -1))
    upcoming = np.minimum.accumulate(np.where(arrived, clock, slots)[::-1])[::-1]
    missing = max(slots - system.costs.shape[1], 0)
    padded = np.pad(system.costs[:, :slots], ((0, 0), (0, missing)), "edge")
    waited = np.pad(padded.cumsum(axis=1), ((0, 0), (1, 0)))

    def wait(length: Ints) -> Floats:
        return waited[system.kind, np.clip(length, 0, slots)]

    before = np.vstack([np.full(system.tasks, -1), latest[:-1]])
    closed = np.where(arrived & (before >= 0), wait(clock - before), 0.0)
    best = (math.inf, 0, slots)
    for start in range(0, slots, math.ceil(slots * slots * system.tasks / _MOST_CELLS)):
        first, last, length = upcoming[start], latest[start:], clock[: slots - start] + 1
        # Summed from this start, since a difference of running sums would lose the small costs.
        inner = np.where(clock[start:] > first, closed[start:], 0.0).cumsum(axis=0)
        never = length * system.costs[system.kind, -1]
        total = np.where(last >= start, inner + wait(length - (last - first)), never)
        means = total.sum(axis=1) / length[:, 0]
        best = min(best, (float(means.min()), start, start + 1 + int(means.argmin())))
    return sent[best[1] : best[2]]
