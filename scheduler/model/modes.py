"""Any problem as arrays, with its modes, long updates and promises, and what fits in its budgets.

Budgets are rows of one table: row 0 is the channels, and row 1 + s the compute of source s. They
are only ever added and compared, so their size costs nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.checks import at_most
from scheduler.compiled import Flags, Floats, Ints, inner, kernel
from scheduler.model.dynamics import NONE, Dynamics, State
from scheduler.model.problem import Problem

NEVER = -1e300  # the gain of a mode that must not start


class Shapes(NamedTuple):
    """What updates occupy. Tasks that differ at most in their starting age are of one kind."""

    kind: Ints  # this and the next have an entry for each task
    row: Ints  # the budget of its source
    slots: Ints  # (kinds, modes)
    use: Ints  # (kinds, modes, 2, slots): channels and compute
    budget: Ints


@dataclass(frozen=True, eq=False)
class Model:
    problem: Problem
    horizon: int
    shapes: Shapes
    errors: Floats  # (kinds, modes, ages): each curve at age + delay
    delivery: Floats  # (kinds, modes): 0 for a mode that is missing or never fits
    weight: Floats  # this and the next two have an entry for each kind
    modes: Ints
    promise: Ints  # the largest of integers if there is none
    turn: Ints  # the tasks in the order that breaks ties
    curve_end: Ints  # for each task
    start: State

    @classmethod
    def of(cls, problem: Problem, slots: int | None = None) -> "Model":
        tasks, sizes = problem.tasks, [len(source.tasks) for source in problem.sources]
        source = np.repeat(np.arange(len(sizes)), sizes)
        budget = np.array([problem.channels, *(each.compute for each in problem.sources)])
        kinds: dict[tuple[Any, ...], int] = {}
        seen: dict[tuple[int, int], int] = {}  # hashing a task's curves is slow
        pairs = list(zip(tasks, budget[1 + source].tolist(), strict=True))
        for task, compute in pairs:
            if (id(task), compute) not in seen:
                fits = not task.all_modes[0].misfit(compute, problem.channels)
                key = task.all_modes, task.weight, task.delay, task.max_age, fits
                seen[id(task), compute] = kinds.setdefault(key, len(kinds))

        most, ages = max(len(key[0]) for key in kinds), problem.longest_wait
        at_most(
            "different tasks × modes² × ages", len(kinds) * most**2 * ages, limits.MAX_MODE_AGES
        )
        at_most("tasks × ages", len(tasks) * ages, limits.MAX_TASK_AGES)
        longest = max(mode.slots for key in kinds for mode in key[0])
        errors, delivery = np.zeros((len(kinds), most, ages)), np.zeros((len(kinds), most))
        lengths = np.ones(delivery.shape, np.int64)
        use = np.zeros((len(kinds), most, 2, longest), np.int64)
        for at, (modes, _, delay, _, fits) in enumerate(kinds):
            for number, mode in enumerate(modes):
                errors[at, number] = np.take(mode.curve, np.arange(ages) + delay, mode="clip")
                delivery[at, number], lengths[at, number] = mode.delivery * fits, mode.slots
                use[at, number, 0, : mode.slots] = mode.channels
                use[at, number, 1, : mode.slots] = mode.compute
            errors[at, len(modes) :] = errors[at, 0]

        kind = np.array([seen[id(task), compute] for task, compute in pairs])
        position = np.arange(len(tasks)) - (np.cumsum(sizes) - sizes)[source]
        return cls(
            problem=problem,
            horizon=slots or problem.slots,
            shapes=Shapes(kind, 1 + source, lengths, use, budget),
            errors=errors,
            delivery=delivery,
            weight=np.array([key[1] for key in kinds]),
            modes=np.array([len(key[0]) for key in kinds]),
            promise=np.array([key[3] or np.iinfo(np.int64).max for key in kinds]),
            turn=np.argsort(position, kind="stable"),
            curve_end=np.array([len(task.curve) for task in tasks]),
            start=State.idle(np.array([task.age for task in tasks])),
        )

    @property
    def tasks(self) -> int:
        return len(self.turn)

    @property
    def longest(self) -> int:
        """The slots of the longest update."""
        return int(self.shapes.use.shape[3])

    @cached_property
    def promised(self) -> Flags:
        return self.promise[self.shapes.kind] < np.iinfo(np.int64).max

    @cached_property
    def dynamics(self) -> Dynamics:
        problem, kind, slots = self.problem, self.shapes.kind, self.shapes.slots
        # Reported ages go far enough for a loss or a broken promise to show.
        longest = np.maximum(slots.max(axis=1)[kind], self.promise[kind] * self.promised)
        return Dynamics(
            kind=kind,
            slots=slots,
            delivery=self.delivery,
            costs=self.weight[:, None, None] * self.errors,
            start=self.start,
            last_age=np.maximum(self.curve_end, longest + (not problem.simple)),
            horizon=self.horizon,
            discount=problem.discount,
            lossy=problem.lossy,
        )

    def late(self, ages: NDArray[Any]) -> Flags:
        """Whether each of these ages, whose last axis is the tasks, breaks a promise."""
        return ages > self.promise[self.shapes.kind]

    def error(self, ages: NDArray[Any], held: NDArray[Any]) -> Floats:
        """Each task's error, for arrays whose last axis is the tasks."""
        return self.errors[self.shapes.kind, held, np.minimum(ages, self.errors.shape[2]) - 1]

    def cost(self, ages: NDArray[Any], held: NDArray[Any]) -> Floats:
        return self.weight[self.shapes.kind] * self.error(ages, held)

    def room(self, state: State, slots: int = 0) -> Ints:
        """What the updates under way leave of each budget, in this slot and those that follow."""
        room = np.repeat(self.shapes.budget[:, None], slots or self.longest, axis=1)
        _subtract(self.shapes, state.sending, state.left, room)
        if state.channels is not None:  # the link is taken to stay as far from its budget as now
            room[0] = np.maximum(room[0] + state.channels - room[0, 0], 0)
        return room

    def admit(self, room: Ints, queue: Ints, modes: Ints) -> Ints:
        """Start these modes in the order of `queue`, passing over those that no longer fit."""
        gains = np.where(modes[:, None] == np.arange(self.delivery.shape[1]), 1.0, NEVER)
        return admit(self.shapes, room, queue, gains, np.zeros(gains.shape), 0)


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
