"""Any problem as arrays, with its modes, long updates and promises, and what fits in its budgets.

Budgets are rows of one table: row 0 is the channels, and row 1 + s the compute of source s. They
are only ever added and compared, so their size costs nothing.
"""

import logging
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.checks import at_most
from scheduler.compiled import Flags, Floats, Ints, inner, kernel
from scheduler.model.one_slot import System, sources_and_turn
from scheduler.model.problem import Problem
from scheduler.simulation.runs import NONE, Dynamics, State

logger = logging.getLogger("scheduler.promises")

NEVER = -1e300  # the gain of a mode that must not start
_NO_PROMISE = np.iinfo(np.int64).max
_LATE = "%s broke the promise of %d of %d tasks. The first is task %d, with a max_age of %d"


class Shapes(NamedTuple):
    """What updates occupy. Tasks that differ at most in their starting age are of one kind."""

    kind: Ints  # this and the next have an entry for each task
    row: Ints  # the budget of its source
    slots: Ints  # (kinds, modes)
    use: Ints  # (kinds, modes, 2, slots): channels and compute
    budget: Ints


class Model(Dynamics):
    """Adds to the simulator's arrays what the policies with modes and a user's own need.

    errors: each curve at age + delay, with shape (kinds, modes, ages).
    weight, modes, promise: each kind's weight, number of modes and `max_age`.
    turn: the tasks in the order that breaks ties.
    longest: the slots of the longest update.
    """

    def __init__(self, problem: Problem, slots: int | None = None) -> None:
        tasks, ages = problem.tasks, problem.longest_wait
        self.problem, self.tasks = problem, len(tasks)
        source, self.turn = sources_and_turn(problem)
        budget = np.array([problem.channels, *(each.compute for each in problem.sources)])
        kinds: dict[tuple[Any, ...], int] = {}
        seen: dict[tuple[int, int], int] = {}  # hashing a task's curves is slow
        pairs = list(zip(tasks, budget[1 + source].tolist(), strict=True))
        most = max(len(task.all_modes) for task in tasks)
        at_most("tasks × ages", len(tasks) * ages, limits.MAX_TASK_AGES)
        for task, compute in pairs:
            if (id(task), compute) not in seen:
                fits = not task.all_modes[0].misfit(compute, problem.channels)
                key = task.all_modes, task.weight, task.delay, task.max_age, fits
                seen[id(task), compute] = kinds.setdefault(key, len(kinds))
                size = len(kinds) * most**2 * ages
                at_most("different tasks × modes² × ages", size, limits.MAX_MODE_AGES)
        self.longest: int = max(mode.slots for key in kinds for mode in key[0])
        size = len(tasks) * most * self.longest
        at_most("tasks × modes × the longest update", size, limits.MAX_MODE_SLOTS)

        shape = len(kinds), most
        self.errors, self.delivery = np.zeros((*shape, ages)), np.zeros(shape)
        self.slots, use = np.ones(shape, np.int64), np.zeros((*shape, 2, self.longest), np.int64)
        for at, (modes, _, delay, _, fits) in enumerate(kinds):
            for number, mode in enumerate(modes):
                self.errors[at, number] = np.take(mode.curve, np.arange(ages) + delay, mode="clip")
                self.delivery[at, number], self.slots[at, number] = mode.delivery * fits, mode.slots
                use[at, number, 0, : mode.slots] = mode.channels
                use[at, number, 1, : mode.slots] = mode.compute
            self.errors[at, len(modes) :] = self.errors[at, 0]

        self.kind = np.array([seen[id(task), compute] for task, compute in pairs])
        self.shapes = Shapes(self.kind, 1 + source, self.slots, use, budget)
        self.modes = np.array([len(key[0]) for key in kinds])
        self.weight = np.array([key[1] for key in kinds])
        self.costs = self.weight[:, None, None] * self.errors
        self.promise = np.array([key[3] or _NO_PROMISE for key in kinds])
        self.promised: Flags = self.promise[self.kind] < _NO_PROMISE
        self.curve_end = np.array([len(task.curve) for task in tasks])
        # Reported ages go far enough for a loss or a broken promise to show.
        shown = np.maximum(self.slots.max(axis=1), [key[3] or 0 for key in kinds])
        self.last_age = np.maximum(self.curve_end, shown[self.kind] + (not problem.simple))
        self.start = State.idle(np.array([task.age for task in tasks]))
        self.horizon, self.discount = slots or problem.slots, problem.discount
        self.lossy = problem.lossy

    @cached_property
    def system(self) -> System:
        """The same tasks, with each first mode squeezed into one slot."""
        return System.of(self.problem, self.horizon)

    def late(self, ages: NDArray[Any]) -> Flags:
        """Flag the ages that break a promise. Their last axis is the tasks."""
        return ages > self.promise[self.kind]

    def warn_if_late(self, policy: str, ages: Ints) -> bool:
        """Warn if any of these ages, one for each task, breaks a promise, and say if one does."""
        if len(late := np.flatnonzero(self.late(ages))):
            promise = self.problem.tasks[late[0]].max_age
            logger.warning(_LATE, policy, len(late), self.tasks, late[0], promise)
        return len(late) > 0

    def room(self, state: State, slots: int = 0) -> Ints:
        """Return what is free of each budget from this slot on, with shape (budgets, slots)."""
        room = np.repeat(self.shapes.budget[:, None], slots or self.longest, axis=1)
        _subtract(self.shapes, state.sending, state.left, room)
        if state.channels is not None:  # the link is taken to stay as far from its budget as now
            room[0] = np.maximum(room[0] + state.channels - room[0, 0], 0)
        return room


@inner
def fits(shapes: Shapes, room: Ints, task: int, mode: int, slot: int | np.int64) -> bool:
    kind, row, use = shapes.kind[task], shapes.row[task], shapes.use
    if slot + shapes.slots[kind, mode] > room.shape[1]:
        return False
    for step in range(shapes.slots[kind, mode]):
        at = slot + step
        if use[kind, mode, 0, step] > room[0, at] or use[kind, mode, 1, step] > room[row, at]:
            return False
    return True


@inner
def take(shapes: Shapes, room: Ints, task: int, mode: int, slot: int | np.int64) -> None:
    """Take an update out of `room`. `slot` is below 0 for one that is already under way."""
    kind = shapes.kind[task]
    for step in range(max(-slot, 0), shapes.slots[kind, mode]):
        room[0, slot + step] -= shapes.use[kind, mode, 0, step]
        room[shapes.row[task], slot + step] -= shapes.use[kind, mode, 1, step]


@kernel
def _subtract(shapes: Shapes, sending: Ints, left: Ints, room: Ints) -> None:
    for task in range(len(sending)):
        if left[task] > 0:
            mode = sending[task]
            take(shapes, room, task, mode, left[task] - shapes.slots[shapes.kind[task], mode])


@kernel
def admit(
    shapes: Shapes, room: Ints, queue: Ints, gains: Floats, credit: Floats, reservations: int
) -> Ints:
    """Each task in turn starts its mode of highest gain, among those with gain + credit > 0.

    If that does not fit, the task weighs its other modes against the wait. If it then waits, it
    reserves the first slot in which it fits, so that narrower updates cannot keep it out.
    """
    started, now = np.empty(len(gains), np.int64), np.int64(0)
    started[:] = NONE
    for task in queue:
        best, chosen, wait = NONE, NONE, now + 1
        for mode in range(gains.shape[1]):
            gain = gains[task, mode]
            if gain + credit[task, mode] > 0 and (best == NONE or gain > gains[task, best]):
                best = mode
        if best == NONE:
            continue
        reserves = reservations > 0 and gains[task, best] > 0
        if fits(shapes, room, task, best, now):
            chosen = best
        else:
            while reserves and wait < room.shape[1] and not fits(shapes, room, task, best, wait):
                wait += 1
            highest = NEVER
            for mode in range(gains.shape[1]):
                gain = gains[task, mode]
                worth = gain + credit[task, mode] + (wait - 1) * gains[task, best] > 0
                if worth and gain > highest and fits(shapes, room, task, mode, now):
                    chosen, highest = mode, gain
        if chosen != NONE:
            started[task] = chosen
            take(shapes, room, task, chosen, now)
        elif reserves:
            reservations -= 1
            if wait < room.shape[1]:
                take(shapes, room, task, best, wait)
    return started
