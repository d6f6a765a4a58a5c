"""The lower bound. It is the exact dual at some prices ≥ 0, so it holds however good they are."""

from dataclasses import replace

import numpy as np

from scheduler.compiled import Floats
from scheduler.one_slot.bounds.average import average_prices
from scheduler.one_slot.bounds.prices import FOR_BOUND, Prices, optimise, sharpen, states
from scheduler.one_slot.grouping import Market

_ROUNDING = 1e-12


def bound(market: Market, work: float, start: Prices | None = None) -> float:
    """A bound on the cost. `start` saves time if a policy has found the opening prices already."""
    system = market.system
    if market.settled:
        return certify(market, 0.0)
    if system.average:
        return certify(market, average_prices(market).dual)
    start = start or optimise(market, system.start, system.horizon - 1, work)
    stage_work = FOR_BOUND.least_evaluations * states(start.grouping.relaxation)
    effort = replace(FOR_BOUND, stages=min(FOR_BOUND.stages, 1 + int(work / stage_work)))
    return certify(market, sharpen(start, effort, work).dual)


def certify(market: Market, dual: float) -> float:
    """Add to a value of the dual the costs that no policy can change, and allow for rounding."""
    parts = _parts(market, dual)
    return float(parts.sum() - _ROUNDING * np.abs(parts).sum()) / market.system.tasks


def full_cost(market: Market, value: float) -> float:
    """The cost of a policy whose priced tasks cost `value`, in the units of the dual."""
    return float(_parts(market, value).sum()) / market.system.tasks


def _parts(market: Market, value: float) -> Floats:
    system, priced = market.system, [max(value, 0.0) * market.scale]
    idle = np.setdiff1d(np.arange(system.tasks), market.tasks)
    if system.average:
        return np.concatenate(
            [system.costs[system.kind[idle], -1], market.floor[market.kind], priced]
        )
    later = np.arange(1, system.horizon)
    weights = system.discount**later
    idle_ages = np.minimum(system.start[idle] + later[:, None], system.oldest[idle])
    return np.concatenate(
        [
            system.costs[system.kind, system.start],
            (weights[:, None] * system.costs[system.kind[idle], idle_ages]).sum(axis=0),
            weights.sum() * market.floor[market.kind],
            priced,
        ]
    )
