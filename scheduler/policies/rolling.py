"""The rules of a deployment, in which the slots never end."""

import math

import numpy as np

from scheduler.bounds.prices import optimise
from scheduler.compiled import Flags, Ints
from scheduler.model.grouping import Market
from scheduler.policies.gains import Gains
from scheduler.policies.records import RECORDS
from scheduler.policies.rules import Reoptimised, Rule, make_rule, window

_DECISIONS_PER_WORK_LIMIT = 100


class Held:
    """Fixed prices without an end: from slot `last` on, that slot's gains hold."""

    def __init__(self, gains: Gains, last: int) -> None:
        self.gains, self.last = gains, last

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.gains.decide(min(slot, self.last), ages)


def online_rule(market: Market, policy: str, fill_idle: bool, work: float) -> Rule:
    system, slots, record = market.system, window(market.system), RECORDS[policy]
    if not record.priced or len(market.tasks) == 0 or system.average:
        return make_rule(market.lasting(slots + 1), policy, fill_idle, work)[0]
    prices = optimise(market, system.start, slots, work, flat=record.flat)
    gains = Gains(market, prices, fill_idle, any_age=True)
    if record.repriced:
        return Reoptimised(gains, math.inf, work / _DECISIONS_PER_WORK_LIMIT, stride=0)
    return Held(gains, last=0 if record.flat else slots // 2)
