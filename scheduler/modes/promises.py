"""Keep each `max_age` by booking, as late as they can go, the updates that it will need.

Whether a set of promises can be kept is the pinwheel problem, which is hard, so the bookings are a
heuristic: the tightest promises book first, each in its leanest mode.
"""

import math

import numpy as np

from scheduler.compiled import Ints, kernel
from scheduler.model.modes import Model, Shapes, fits, take
from scheduler.simulation.runs import NONE, State

_RISK = 1e-3  # of losing every try that the bookings leave time for


class Promises:
    def __init__(self, model: Model) -> None:
        self.model, shapes = model, model.shapes
        promise = np.minimum(model.promise, model.errors.shape[2])[:, None]
        missed = np.clip(1 - model.delivery, _RISK**2, 1 - _RISK)
        retries = np.ceil(math.log(_RISK) / np.log(missed)).astype(np.int64) - 1
        # Sent back to back, updates of s slots let the age reach 2s − 1.
        spare = promise - (2 * shapes.slots - 1)
        self._oldest = promise - np.minimum(retries * shapes.slots, np.maximum(spare, 0) // 2)
        budgets = np.maximum([shapes.budget[0], shapes.budget[1:].mean() * model.tasks], 1)
        load = (shapes.use.sum(axis=3) / budgets).sum(axis=2) / (1 - missed)
        load /= np.maximum(promise - shapes.slots + 1, 1)
        usable = model.delivery > 0
        self._modes = np.lexsort((load, np.maximum(-spare, 0), ~usable))
        # A mode that is too long for the promise is booked only if every mode is.
        self._counts = np.maximum((usable & (spare >= 0)).sum(axis=1), 1)
        self.tasks = np.flatnonzero(model.promised & usable[shapes.kind].any(axis=1))
        self._promise = model.promise[shapes.kind[self.tasks]]
        self._window = 2 * (int(self._promise.max(initial=0)) + model.longest)

    def book(self, state: State) -> tuple[Ints, Ints, int]:
        """Return the updates that must start now, the room left, and the total lateness."""
        model, tasks, busy = self.model, self.tasks, state.left > 0
        ages = np.where(busy, model.slots[model.kind, state.sending], state.ages)
        slack = (state.left - ages)[tasks] + self._promise
        order = np.lexsort((np.where(slack < 0, slack, -slack), slack >= 0, self._promise))
        room, due = model.room(state, self._window), np.full(model.tasks, NONE)
        known = self._modes, self._counts, self._oldest, state.left, ages
        return due, room, _book(model.shapes, tasks[order], *known, room, due)


@kernel
def _book(
    shapes: Shapes,
    queue: Ints,
    modes: Ints,
    counts: Ints,
    oldest: Ints,
    left: Ints,
    ages: Ints,
    room: Ints,
    due: Ints,
) -> int:
    late, window = 0, room.shape[1]
    for task in queue:
        kind, free, age = shapes.kind[task], left[task], ages[task]
        while free + oldest[kind, modes[kind, 0]] - age < window - shapes.use.shape[3]:
            slot, mode = free - 1, modes[kind, 0]
            for choice in range(counts[kind]):
                mode = modes[kind, choice]
                slot = free + oldest[kind, mode] - age - shapes.slots[kind, mode] + 1
                while slot >= free and not fits(shapes, room, task, mode, slot):
                    slot -= 1
                if slot >= free:
                    break
            if slot < free:  # too late already, so whichever mode arrives first
                arrival = 2 * window
                for choice in range(counts[kind]):
                    other, first = modes[kind, choice], free
                    while first < window and not fits(shapes, room, task, other, first):
                        first += 1
                    if first + shapes.slots[kind, other] < arrival:
                        slot, mode, arrival = first, other, first + shapes.slots[kind, other]
                late += max(arrival - free + age - 1 - oldest[kind, mode], 0)
                if slot == window:
                    break
            take(shapes, room, task, mode, slot)
            if slot == 0:
                due[task] = mode
            free, age = slot + shapes.slots[kind, mode], shapes.slots[kind, mode]
    return late
