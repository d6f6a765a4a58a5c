"""Means and their standard errors, over runs and along one long run."""

import math

import numpy as np
from numpy.typing import NDArray

_WARM_UP = 0.2  # the share of a run that is left out of its mean
_BATCHES = 10
_GLANCE = 16


def standard_error(samples: NDArray[np.float64]) -> float:
    """Return the standard error of the mean of two or more independent samples."""
    size = float(np.abs(samples).max())  # dividing by it keeps the squares finite
    return size and size * float((samples / size).std(ddof=1)) / math.sqrt(len(samples))


def cost_of_run(
    costs: NDArray[np.float64], discount: float | None, lossy: bool
) -> tuple[float, float]:
    """Return a run's cost and its standard error: eq. (4), or the mean if `discount` is None."""
    if discount is None:
        return long_run_mean(costs, may_cycle=not lossy)
    return float((costs * discount ** np.arange(len(costs))).sum()), 0.0


def warm_up(slots: int) -> int:
    return int(_WARM_UP * slots)


def long_run_mean(costs: NDArray[np.float64], may_cycle: bool) -> tuple[float, float]:
    """Return the mean cost per slot and its standard error, given each slot's cost in one run.

    A run that has fallen into a cycle has the exact mean of that cycle. Any other has its mean
    after the warm-up, with an error from the means of consecutive batches.
    """
    if may_cycle and (period := _period(costs[len(costs) // 2 :])):
        return float(costs[-period:].mean()), 0.0
    measured = costs[warm_up(len(costs)) :]
    batches = np.array([batch.mean() for batch in np.array_split(measured, _BATCHES)])
    return float(measured.mean()), standard_error(batches)


def settled_part(marks: NDArray[np.float64], may_cycle: bool) -> int:
    """Find the first slot that counts in a long run: its last cycle's, or the warm-up's end."""
    period = may_cycle and _period(marks[len(marks) // 2 :])
    return len(marks) - period if period else warm_up(len(marks))


def _period(costs: NDArray[np.float64]) -> int:
    """Return the shortest period that fits twice in `costs`, or 0 if they do not repeat."""
    for period in (1 + np.flatnonzero(costs[1 : len(costs) // 2 + 1] == costs[0])).tolist():
        early, late = costs[:-period], costs[period:]
        if (early[:_GLANCE] == late[:_GLANCE]).all() and (early == late).all():
            return period
    return 0
