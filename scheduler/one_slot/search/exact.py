"""The optimal policy of a system whose joint state is small enough to list."""

import math
from dataclasses import dataclass

import numpy as np

from scheduler import limits
from scheduler.compiled import Flags, Ints
from scheduler.one_slot.grouping import Market
from scheduler.one_slot.search.joint import Choices, Joint, decisions_of

_STEPS_PER_WORK = 2  # a step of the joint program is cheaper than a state of the dual
_LEAST_SWEEPS = 150  # an endless problem is tried only if the work allows these
_SWEEP_OVERHEAD = 50_000
_TOLERANCE = 1e-9
_CONVERGED = 1e-5  # the share of the mean cost that may stay in doubt when the work runs out


class LookupRule:
    """A rule that looks its decisions up. The last row of `choices` holds until slot `end`."""

    def __init__(self, joint: Joint, choices: Choices, end: float) -> None:
        self.joint, self.choices, self.end = joint, choices, end

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        space, choices = self.joint.space, self.choices[min(slot, len(self.choices) - 1)]
        sent = np.zeros(len(ages), np.bool_)
        if slot < self.end:
            sent[self.joint.tasks] = space.sent[choices[space.older[self.joint.state(ages)]]]
        return sent


@dataclass(frozen=True)
class Optimum:
    """In the units of the dual, no policy costs less than `low`, and `rule` at most `high`."""

    rule: LookupRule
    low: float
    high: float

    @property
    def converged(self) -> bool:
        # Costs are scaled to about 1, so the constant only matters where the optimum is 0.
        return self.high - self.low <= _CONVERGED * abs(self.high) or self.high <= 1e-13

    @property
    def states(self) -> int:
        return len(self.rule.joint.space.costs)


def optimum(market: Market, work: float, endless: bool = False) -> Optimum | None:
    """The optimum, or None past the limits. If `endless` and discounted, only its rule holds."""
    system, endless = market.system, endless or market.system.average
    lengths, slots = market.lengths[market.kind], system.horizon - 1
    if not endless:
        lengths = np.minimum(lengths, system.start[market.tasks] + system.horizon + 1)
    if 2 ** min(len(lengths), 64) > limits.MAX_JOINT_STATES:
        return None
    states = math.prod(lengths.tolist())
    if states > limits.MAX_JOINT_STATES:
        return None
    if not endless and states * slots > limits.MAX_JOINT_STATE_SLOTS:
        return None
    members = np.argsort(-lengths, kind="stable")  # a long first axis keeps the inner loops long
    decisions = decisions_of(market, members)
    if decisions is None:
        return None
    sweeps = int(_STEPS_PER_WORK * work / (states * len(decisions)))
    if sweeps < (_LEAST_SWEEPS if endless else slots):
        return None

    joint = Joint(market, members, lengths[members], decisions)
    if endless:
        sweeps = min(sweeps, max(int(work / _SWEEP_OVERHEAD), 10 * _LEAST_SWEEPS))
        low, high, choices = joint.settle(np.zeros(len(members)), sweeps, _TOLERANCE)
    else:
        high, choices = joint.solve(slots)
        low = high * (1 - 4 * (len(members) + 2) * system.horizon * float(np.finfo(float).eps))
    return Optimum(LookupRule(joint, choices, math.inf if endless else slots), low, high)
