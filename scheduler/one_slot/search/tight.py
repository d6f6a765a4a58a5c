"""Raise the bound past the relaxation's, by maximising the dual of ever larger groups.

Every value met on the way is a bound, so the search may stop anywhere. Without a horizon, prices
are found for a window of slots, and their mean over its middle is then held for ever.
"""

import math

import numpy as np

from scheduler.compiled import Flags, Floats, Ints, in_threads
from scheduler.one_slot.bounds.ascent import climb
from scheduler.one_slot.bounds.average import rounding
from scheduler.one_slot.bounds.prices import EXACT, lookahead, optimise
from scheduler.one_slot.market import Market
from scheduler.one_slot.packing import Packing
from scheduler.one_slot.rules import window
from scheduler.one_slot.runs import Run
from scheduler.one_slot.search.branching import paths_of
from scheduler.one_slot.search.group_dual import (
    GroupDual,
    Partitions,
    Singles,
    alone,
    needed_lengths,
    richest,
    steps_of,
)
from scheduler.one_slot.search.joint import Joint
from scheduler.simulation.estimates import warm_up

# For single tasks and then for groups: the share of the work, and the evaluations that it buys.
_SINGLES = (0.06, 400)
_GROUPS = ((0.06, 150), (0.12, 30))
_LARGEST_GROUPS = 0.08  # are evaluated once, at the prices of the others
_LEAST_EVALUATIONS = 12
_MOST_VALUES = 30_000_000
_MEMORY = 20
# Ages are kept as if updates were dearer by a factor, up to a tolerance.
_AGES = (1.5, 3e-4)
_MORE_AGES = (3.0, 1e-5)
_SETTLED = 1e-5
_MOST_SWEEPS = 1_000


def tighten(market: Market, work: float, endless: bool = False) -> "Tightened | None":
    """Search, or return None if `work` is too little. An endless discounted dual is no bound."""
    system = market.system
    endless = endless or system.average
    slots = window(system) if endless else lookahead(system.discount, system.horizon - 1)
    steps = sum(steps_of(2 * length, slots) for length in market.lengths[market.kind].tolist())
    most = _SINGLES[0] * work / _LEAST_EVALUATIONS
    if steps > most or slots * len(market.tasks) * market.costs.shape[1] > _MOST_VALUES:
        return None
    if slots * paths_of(market).cells > most:
        return None
    return Tightened(market, work, slots, math.inf if endless else system.horizon - 1)


class Tightened:
    """Searches when it is made. `dual` is the highest value that it met, in the market's units."""

    def __init__(self, market: Market, work: float, slots: int, end: float) -> None:
        self.market, self.slots, self.end, self.work = market, slots, end, work
        system, paths, self.dual = market.system, paths_of(market), 0.0
        self._middle = slice(slots // 4, max(slots // 2, 1))
        opening = optimise(market, system.start, slots, work)
        table, self.smoothing = opening.table, opening.smoothing
        widths = system.width[market.tasks, None]
        self.prices = table[opening.grouping.row[market.source]] + widths * table[0]

        singles = [alone(market, task) for task in range(len(market.tasks))]
        self._groups = GroupDual(singles, paths, slots)
        self._climb(*_SINGLES, (4, 1, 1 / 4, 1 / 16))
        busy = np.zeros_like(self.prices)
        richest(paths, self.prices, self.smoothing, busy)
        busy = (widths * busy * self._groups.weights).sum(axis=1)

        def partitions(dearer: float, tolerance: float) -> Partitions:
            lengths = needed_lengths(market, dearer * self.prices, tolerance)
            return Partitions(market, lengths, busy, slots)

        usual = partitions(*_AGES)
        largest = usual.within(_LARGEST_GROUPS * work)
        if largest and len(largest) == 1:  # it keeps to every budget by itself, so needs no prices
            longer = partitions(*_MORE_AGES).within(_LARGEST_GROUPS * work)
            largest = longer if longer and len(longer) == 1 else largest
            self.prices = np.zeros_like(self.prices)
        else:
            for share, evaluations in _GROUPS:
                if joints := usual.within(share * work / evaluations):
                    self._groups = GroupDual(joints, paths, slots)
                    self._climb(share, evaluations, (1, 1 / 4))
        if largest:
            self._groups = GroupDual(largest, paths, slots)
            self._record()

    @property
    def largest(self) -> int:
        """The tasks in the largest group."""
        return max(len(joint.tasks) for joint in self._groups.joints)

    def rule(self) -> "Lookahead":
        values = self._groups.values(self.prices, self.smoothing)
        if self.slots < self.end:
            held = values[self._middle].mean(axis=0, keepdims=True, dtype=float).astype(np.float32)
            early = 0 if self.market.system.average else self._middle.stop
            values = np.vstack([values[:early], held])
        return Lookahead(self.market, list(self._groups.joints), values, self.end)

    def _climb(self, share: float, evaluations: int, stages: tuple[float, ...]) -> None:
        groups = self._groups
        each = min(evaluations, int(share * self.work / groups.steps)) // len(stages)
        for factor in stages:
            smoothing = factor * self.smoothing
            metric = np.tile(smoothing / groups.weights, len(self.prices))
            tolerance = _SETTLED * smoothing * groups.weights.sum()
            climb(groups.evaluate, self.prices, smoothing, metric, tolerance, each, _MEMORY)
        self._record()

    def _record(self) -> None:
        dual = self._mean_dual() if self.market.system.average else self._groups.exact(self.prices)
        self.dual = max(self.dual, dual)

    def _mean_dual(self) -> float:
        groups, prices = self._groups, self.prices[:, self._middle].mean(axis=1)
        sweeps = int(min(2 * _LARGEST_GROUPS * self.work * self.slots / groups.steps, _MOST_SWEEPS))

        def lowest_mean(joint: Joint) -> float:
            return max(joint.settle(prices[joint.members], sweeps, _SETTLED).low, 0.0)

        gross, column = sum(in_threads(lowest_mean, groups.joints)), prices[:, None].copy()
        worth = float(richest(groups.paths, column, EXACT, 0 * column)[0])
        return gross - worth - rounding(self.market) * (gross + worth)


class Lookahead:
    """Takes the decision that fits and leaves the lowest expected value, by the groups' values.

    `values` (slots, states) has each group's U side by side. Its last row holds until slot `end`.
    """

    def __init__(self, market: Market, joints: list[Joint], values: Singles, end: float) -> None:
        system = market.system
        self.market, self.values, self.end = market, values, end
        self.packing = Packing(market, [(joint.tasks, joint.space.sent) for joint in joints])
        self._stride, self._last = np.zeros((2, system.tasks), np.int64)
        self._group, self._bit = np.zeros((2, system.tasks), np.int64)
        # What a shortened curve hides, so that a very old task is not taken for a younger one.
        self._hidden = np.zeros((system.tasks, market.costs.shape[1]))
        outcomes, codes = [], []
        for number, (joint, first) in enumerate(zip(joints, self.packing.first, strict=False)):
            space, tasks = joint.space, joint.tasks
            self._stride[tasks], self._last[tasks] = space.stride, space.length - 1
            self._group[tasks], self._bit[tasks] = number, 1 << np.arange(len(tasks))
            for task, length in zip(tasks, space.length, strict=True):
                past_the_cut = market.costs[system.kind[task], length - 1 :]
                self._hidden[task, length - 1 :] = past_the_cut - past_the_cut.min()
            # The updates that arrive are themselves a set that fits.
            arrives = space.delivery * space.sent[:, None]
            chances = np.where(space.sent[None], arrives, 1 - arrives).prod(axis=2)
            option, outcome = np.nonzero(chances)
            outcomes.append((first + option, first + outcome, chances[option, outcome]))
            codes.append(space.sent @ self._bit[tasks])
        self._option, self._outcome, self._chance = map(np.concatenate, zip(*outcomes, strict=True))
        self._code = np.concatenate(codes)
        self._owner = np.repeat(np.arange(len(joints)), np.diff(self.packing.first))
        self._offset = np.cumsum([0, *(len(joint.space.costs) for joint in joints[:-1])])

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        if slot >= self.end:
            return np.zeros(len(ages), np.bool_)
        return self.packing.cheapest(self._worth(slot, ages)[1])

    def luck(self, run: Run) -> float:
        """Return what lost updates added to the cost of a run, which is 0 in expectation.

        Subtracting it from the costs compares policies as well as many more runs would.
        """
        system, slots = self.market.system, len(run.sent) - 1
        luck = np.zeros(slots)
        for slot, sent in enumerate(run.sent[:-1]):
            certain, expected = self._worth(slot, run.ages[slot].astype(np.int64))
            arrived = sent & (run.ages[slot + 1] == 0)
            luck[slot] = (certain[self._options(arrived)] - expected[self._options(sent)]).sum()
        if system.average:
            total = luck[warm_up(slots + 1) :].sum() / (slots + 1 - warm_up(slots + 1))
        else:
            total = (luck * system.discount ** np.arange(slots)).sum()
        return float(total) * self.market.scale / system.tasks

    def _options(self, sent: Flags) -> Flags:
        codes = np.bincount(self._group, sent * self._bit)
        return self._code == codes[self._owner]

    def _worth(self, slot: int, ages: Ints) -> tuple[Floats, Floats]:
        """Return the value that each option leaves if all its updates arrive, and on average."""
        system, older = self.market.system, self.market.system.older(ages)
        digits = np.minimum(older, self._last) * self._stride
        waiting = self._offset + np.bincount(self._group, digits)
        states = (waiting[self._owner] - self.packing.totals(digits)).astype(np.int64)
        hidden = system.discount * self._hidden[np.arange(len(ages)), older]
        certain = self.values[min(slot, len(self.values) - 1), states] - self.packing.totals(hidden)
        expected = np.bincount(self._option, self._chance * certain[self._outcome])
        return certain, expected.astype(float)
