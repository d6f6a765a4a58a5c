"""How updates change the ages from slot to slot, in the one-slot case and in the general one.

Ages here are true ages, which count from 1 and have no end. A decision is an array that holds the
mode that each task starts, or `NONE`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Floats, Ints, inner, kernel

NONE = -1
Decisions = NDArray[np.int8 | np.int64]


class State(NamedTuple):
    """The last axis of each array is the tasks."""

    ages: Ints
    held: Ints  # the mode that the receiver holds
    sending: Ints  # the mode under way, or NONE
    left: Ints  # the slots that it still takes, this one included
    channels: int | None = None  # those that new updates may take, where a real link sets them

    @classmethod
    def idle(cls, ages: Ints) -> "State":
        """Every task holds its first mode, and has no update under way."""
        zeros = np.zeros_like(ages)
        return cls(ages, zeros, zeros + NONE, zeros)

    def rows(self, index: Ints | int) -> "State":
        """Pick from a batch of states."""
        return State(self.ages[index], self.held[index], self.sending[index], self.left[index])


@dataclass(frozen=True, eq=False)
class Dynamics:
    """All that the simulator needs to know of a problem."""

    kind: Ints  # (tasks,): each task's row in the next three tables
    slots: Ints  # (kinds, modes): the length of an update
    delivery: Floats  # (kinds, modes)
    costs: Floats  # (kinds, modes, ages): the weighted error
    start: State
    last_age: Ints  # (tasks,): where reported ages stop
    horizon: int
    discount: float | None  # None for the average cost
    lossy: bool

    def begin(self, state: State, started: Decisions) -> State:
        """The same slot's state once these updates have started."""
        new = started != NONE
        left = np.where(new, self.slots[self.kind, started], state.left)
        return State(state.ages, state.held, np.where(new, started, state.sending), left)

    def advance(self, state: State, draws: Floats) -> State:
        """The next slot's state. An update that ends arrives if its draw is below its delivery."""
        after, tasks = np.array(state[:4]), len(self.kind)
        batch = after.reshape(4, -1, tasks), draws.reshape(-1, tasks)
        _advance(self.kind, self.slots, self.delivery, *batch)
        return State(*after)


@inner
def _pass_slot(kinds: Ints, slots: Ints, delivery: Floats, state: Ints, draws: Floats) -> None:
    """Take `state` (4, tasks) to the next slot, in place."""
    ages, held, sending, left = state[0], state[1], state[2], state[3]
    for task in range(len(kinds)):
        ages[task] += 1
        if left[task] == 1:
            kind, mode = kinds[task], sending[task]
            if draws[task] < delivery[kind, mode]:
                ages[task], held[task] = slots[kind, mode], mode
            sending[task] = NONE
        left[task] = max(left[task] - 1, 0)


@kernel
def _advance(kinds: Ints, slots: Ints, delivery: Floats, states: Ints, draws: Floats) -> None:
    for row in range(len(draws)):
        _pass_slot(kinds, slots, delivery, states[:, row], draws[row])


@kernel
def play_slots(
    kinds: Ints,
    slots: Ints,
    delivery: Floats,
    state: Ints,
    first: int,
    draws: Floats,
    started: NDArray[np.int8],
    ages: NDArray[np.int32],
    held: NDArray[np.int8],
) -> None:
    """Take `state` (4, tasks) through one slot for each row of `draws`, from slot `first`.

    The last three arrays have shape (horizon, tasks). `ages` and `held` receive the states.
    """
    for slot in range(first, first + len(draws)):
        for task in range(len(kinds)):
            ages[slot, task], held[slot, task] = state[0, task], state[1, task]
            mode = started[slot, task]
            if mode != NONE:
                state[2, task], state[3, task] = mode, slots[kinds[task], mode]
        _pass_slot(kinds, slots, delivery, state, draws[slot - first])
