"""Look-ahead on relaxed values: the decision that fits and leaves the lowest expected value."""

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.one_slot.grouping import Market
from scheduler.one_slot.packing import Packing
from scheduler.one_slot.runs import Run
from scheduler.one_slot.search.group_dual import Singles
from scheduler.one_slot.search.joint import Joint, shortened
from scheduler.simulation.estimates import warm_up


class Lookahead:
    """A rule on `values` (slots, states), each group's U. The last row holds until slot `end`."""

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
                costs = market.costs[system.kind[task]]
                self._hidden[task, length - 1 :] = (
                    costs[length - 1 :] - shortened(costs, length)[-1]
                )
            # The updates that arrive are themselves a set that fits.
            sent, arrived = space.sent[:, None], space.sent[None]
            chances = np.where(arrived, space.delivery * sent, 1 - space.delivery * sent).prod(
                axis=2
            )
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
        """What the losses of any policy's run added to its cost. The expectation is 0.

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
        """The value that each option leaves if all its updates arrive, and on average."""
        system, older = self.market.system, self.market.system.older(ages)
        digits = np.minimum(older, self._last) * self._stride
        waiting = self._offset + np.bincount(self._group, digits)
        states = (waiting[self._owner] - self.packing.totals(digits)).astype(np.int64)
        hidden = system.discount * self._hidden[np.arange(len(ages)), older]
        certain = self.values[min(slot, len(self.values) - 1), states] - self.packing.totals(hidden)
        expected = np.bincount(self._option, self._chance * certain[self._outcome])
        return certain, expected.astype(float)
