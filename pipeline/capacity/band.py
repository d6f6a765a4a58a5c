"""The 95% band on a count of cameras or on a least rate, from those on the curves and sizes.

A busier stretch of footage raises the error at every age, and the sizes with it. So each end of
the band takes all of them at that end of their own.
"""

from dataclasses import replace

import numpy as np

from pipeline.capacity.link import MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Plan, Question, least_uplink


def band_of(question: Question, plan: Plan) -> tuple[float, float] | None:
    """Give the ends for the cameras or the rate that was sought, or None if there is no band."""
    chosen = [way for queue in plan.queues for way in queue.cameras]
    if question.sought == "error" or any(np.isnan(way.curve.low).all() for way in chosen):
        return None
    ends = [_at_end(plan.planner, end) for end in (0, 1)]
    found: list[float]
    if question.find_uplink:
        found = [least_uplink(end, plan.cameras, question.targets) for end in ends]
        found += [plan.uplink] if plan.queues else []
    else:
        found = [plan.cameras, *(end.cameras(question.targets) for end in ends)]
    return min(found), max(found)


def _at_end(planner: Planner, end: int) -> Planner:
    """Move every way to the low (0) or high (1) end of its bands."""

    def moved(way: MeasuredWay) -> MeasuredWay:
        curve, scale = way.curve, way.size_band[end]
        shift = (curve.low, curve.high)[end] - curve.error
        if len(known := np.flatnonzero(np.isfinite(shift))):
            shift = np.interp(np.arange(len(shift)), known, shift[known])
            curve = replace(curve, error=curve.error + shift)
        memory = way.memory and replace(way.memory, sizes=way.memory.sizes * scale)
        return replace(way, curve=curve, sizes=way.sizes * scale, memory=memory)

    return planner.changed(moved)
