"""Beam search through the slots, guided by the dual.

A state's score is its cost so far plus its tasks' values at fixed prices. Less the worth of the
remaining budgets, that is a lower bound on every schedule through the state, so states that
cannot beat the best known schedule are dropped. If the beam holds all the others, the search is
an exact dynamic program.
"""

from dataclasses import dataclass

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.one_slot.bounds.dual import fill_values
from scheduler.one_slot.bounds.prices import Prices
from scheduler.one_slot.market import Market
from scheduler.one_slot.runs import Run, cheapest, simulate
from scheduler.one_slot.search.branching import Paths, branch, paths_of
from scheduler.simulation.runs import Playback

_NARROWEST = 4
_GROWTH = 8
_HOPELESS = 1e200

# These keep the search within a few hundred megabytes.
_MOST_TASKS = 1_000
_MOST_VALUES = 25_000_000
_MOST_AGES_IN_BEAM = 200_000
_MOST_DECISIONS = 100_000_000


@dataclass(frozen=True)
class Outcome:
    sent: Flags | None  # (slots, priced tasks), unless every state was dropped
    exhaustive: bool
    work: float


def beam_search(market: Market, prices: Prices, best: Run, work: float) -> tuple[Run, bool]:
    """Try ever wider beams. Returns the best run known, and whether it is proven optimal."""
    system, tasks = market.system, len(market.tasks)
    values = system.horizon * len(prices.grouping.relaxation.kind) * market.costs.shape[1]
    if tasks > _MOST_TASKS or values > _MOST_VALUES:
        return best, False
    paths = paths_of(market)
    beam = Beam(market, paths, prices)
    full_slots = _taper(system.discount, beam.slots).sum()
    widest = min(
        _MOST_VALUES / paths.cells,
        _MOST_AGES_IN_BEAM / tasks,
        _MOST_DECISIONS / (tasks * full_slots),
    )
    width, work_per_width = 0, _state_work(paths) * max(full_slots, beam.slots / _NARROWEST)
    while True:
        wider = int(min(_GROWTH * max(width, 1), work / work_per_width, widest))
        if wider <= 2 * width:
            return best, False
        width = wider
        outcome = beam.search(best.ages[:, market.tasks].astype(np.int64), width)
        if outcome.sent is not None:
            sent = np.zeros_like(best.sent)
            sent[:-1, market.tasks] = outcome.sent
            best = cheapest(best, simulate(system, Playback(sent)))
        if outcome.exhaustive:
            return best, True
        work -= outcome.work
        work_per_width = max(outcome.work / width, _state_work(paths) * full_slots)


def _taper(discount: float, slots: int) -> Floats:
    """Return the beam's share of its full width in each slot. Late slots weigh and get less."""
    return np.minimum(2 * discount ** (np.arange(slots) / 2), 1)


def _state_work(paths: Paths) -> float:
    """Return what one state of the beam costs in one slot, in the units of the work limit."""
    return paths.cells + 10 * len(paths.task) + 50 * len(paths.width) + 300


class Beam:
    def __init__(self, market: Market, paths: Paths, prices: Prices) -> None:
        self.market, self.paths, self.classes = market, paths, prices.grouping.classes
        relaxation = prices.grouping.relaxation
        self.slots, self.discount = relaxation.slots, relaxation.discount
        self.values = np.zeros((self.slots + 1, len(relaxation.kind), market.costs.shape[1]))
        fill_values(relaxation, prices.table, prices.smoothing, self.values)
        per_slot = (relaxation.budget[:, None] * prices.table).sum(axis=0)
        self.worth = np.zeros(self.slots + 1)
        for slot in reversed(range(self.slots)):
            now = per_slot[min(slot, len(per_slot) - 1)]
            self.worth[slot] = now + self.discount * self.worth[slot + 1]

    def search(self, known: Ints, width: int) -> Outcome:
        """Try to beat the schedule with ages `known` (slots + 1, priced tasks), from its start."""
        market, paths = self.market, self.paths
        oldest, fresh = market.system.oldest[market.tasks], market.kind * market.costs.shape[1]
        # What the known schedule pays from each slot on, in that slot's units.
        to_go = market.costs[market.kind, known].sum(axis=1)
        per_slot = to_go.copy()
        for slot in reversed(range(self.slots)):
            to_go[slot] += self.discount * to_go[slot + 1]

        # `paid` is relative to the cheapest state, which is `ahead` of the known schedule.
        ages, paid, ahead = known[:1], np.zeros(1), 0.0
        steps, exhaustive, work = [], True, 0.0
        for slot, share in enumerate(_taper(self.discount, self.slots), 1):
            room = max(int(width * share), min(width, _NARROWEST))
            older = np.minimum(ages + 1, oldest)
            parents, decisions = np.empty(room, np.int64), np.empty((room, len(oldest)), np.bool_)
            found, walks, complete = branch(
                paths,
                paid,
                self.values[slot, self.classes, older],
                self.values[slot, self.classes, 0],
                fresh + older,
                fresh,
                ahead + to_go[slot] + self.worth[slot],
                parents,
                decisions,
            )
            exhaustive &= complete
            work += len(paid) * _state_work(paths) + 50 * walks * len(oldest)
            if found == 0:
                return Outcome(None, exhaustive, work)
            parents, decisions = parents[:found], decisions[:found]
            steps.append((parents, decisions))
            ages = np.where(decisions, 0, older[parents])
            paid = paid[parents] + market.costs[market.kind, ages].sum(axis=1)
            least = paid.min()
            paid = np.minimum((paid - least) / self.discount, _HOPELESS)
            ahead = np.clip((ahead + per_slot[slot] - least) / self.discount, -_HOPELESS, _HOPELESS)

        state, sent = paid.argmin(), []
        for parents, decisions in reversed(steps):
            sent.append(decisions[state])
            state = parents[state]
        return Outcome(np.array(sent[::-1]), exhaustive, work)
