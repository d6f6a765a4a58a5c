"""The stretch of a schedule that costs least per slot when it is repeated for ever.

In such a cycle, the waits between a task's updates are those of the stretch, and one more that
runs from its last update round to its first. A task with no update ends at its oldest age.
"""

import math

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.one_slot import System

_MOST_CELLS = 50_000_000  # starts × ends × tasks


def best_cycle(system: System, sent: Flags) -> Flags:
    """The best stretch of `sent`, which has shape (slots, tasks). The links must not be lossy."""
    slots = len(sent)
    arrived, clock = sent & (system.delivery == 1), np.arange(slots)[:, None]
    latest = np.maximum.accumulate(np.where(arrived, clock, -1))
    upcoming = np.minimum.accumulate(np.where(arrived, clock, slots)[::-1])[::-1]
    padded = np.pad(
        system.costs[:, :slots], ((0, 0), (0, max(slots - system.costs.shape[1], 0))), "edge"
    )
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
