"""The simulator, which plays a rule through the horizon on a one-slot problem or one with modes.

Ages here are true ages, which count from 1 and have no end. A decision is an array that holds the
mode that each task starts, or `NONE`.
"""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Floats, Ints, inner, kernel
from scheduler.simulation.estimates import cost_of_run

NONE = -1
Decisions = NDArray[np.int8 | np.int64]
_Seen = TypeVar("_Seen", contravariant=True)


class State(NamedTuple):
    """Says where each task stands in one slot. The last axis of each array is the tasks."""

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


@dataclass(eq=False)
class Dynamics:
    """All that the simulator needs to know of a problem."""

    kind: Ints  # (tasks,): each task's row in the next three tables
    slots: Ints  # (kinds, modes): the length of an update
    delivery: Floats  # (kinds, modes): 0 for a mode that is missing or never fits
    costs: Floats  # (kinds, modes, ages): the weighted error
    start: State
    last_age: Ints  # (tasks,): where reported ages stop
    horizon: int
    discount: float | None  # None for the average cost
    lossy: bool

    def cost(self, ages: NDArray[Any], held: NDArray[Any]) -> Floats:
        """Return each task's weighted error, for arrays whose last axis is the tasks."""
        _, modes, last = self.costs.shape
        curves = self.kind * modes + held if modes > 1 else self.kind
        return self.costs.take(curves * last - 1 + np.minimum(ages, last))

    def begin(self, state: State, started: Decisions) -> State:
        """Return the same slot's state once these updates have started."""
        new = started != NONE
        left = np.where(new, self.slots[self.kind, started], state.left)
        return State(state.ages, state.held, np.where(new, started, state.sending), left)

    def advance(self, state: State, draws: Floats) -> State:
        """Return the next slot's state. An ending update arrives if its draw is below delivery."""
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


class Rule(Protocol[_Seen]):
    """A rule plays one run. It replaces its state and never edits it, so a shallow copy forks.

    A one-slot rule sees ages from 0, and returns a flag for each task. A general one sees a `State`
    and returns a decision, or a row for each of several slots if it never looks at the state.
    """

    def decide(self, slot: int, ages: _Seen, chance: np.random.Generator, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Choice:
    """A policy's rule, with how a search found it and its exact cost if that is known."""

    rule: Rule[Any]
    method: str = ""
    expected_cost: float | None = None


class Playback:
    """A rule that repeats the decisions in a table of shape (slots, tasks)."""

    def __init__(self, sent: NDArray[Any]) -> None:
        self.sent = sent

    def decide(self, slot: int, ages: object, chance: np.random.Generator) -> NDArray[Any]:
        return self.sent[slot % len(self.sent)]


def generators(seed: int, run: int) -> list[np.random.Generator]:
    """Make one stream for the policy and one for the links, so policies meet the same losses."""
    return [
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, stream)))
        for stream in range(2)
    ]


class History:
    """One run, played up to `slot`. `started`, `ages` and `held` have shape (horizon, tasks)."""

    def __init__(self, dynamics: Dynamics, seed: int, run: int) -> None:
        self.dynamics, self.slot = dynamics, 0
        self.chance, self._links = generators(seed, run)
        shape = dynamics.horizon, len(dynamics.kind)
        self.started, self.held = np.empty((2, *shape), np.int8)
        self.ages = np.empty(shape, np.int32)
        table = np.array(dynamics.start[:4])
        self.state = State(*table)  # `play` changes it in place
        self._arrays = dynamics.kind, dynamics.slots, dynamics.delivery, table

    def play(self, started: Decisions) -> None:
        """Play the decision of one slot, or a row for each of several slots."""
        shape = len(started) if started.ndim == 2 else 1, started.shape[-1]
        draws = self._links.random(shape) if self.dynamics.lossy else np.zeros(shape)
        self.started[self.slot : self.slot + shape[0]] = started
        play_slots(*self._arrays, self.slot, draws, self.started, self.ages, self.held)
        self.slot += shape[0]

    def estimate(self) -> tuple[float, float]:
        """Return the cost, and the standard error that comes of cutting a long run short."""
        costs = self.dynamics.cost(self.ages, self.held).mean(axis=1)
        return cost_of_run(costs, self.dynamics.discount, self.dynamics.lossy)


def play(dynamics: Dynamics, rule: Rule[State], seed: int = 0, run: int = 0) -> History:
    rule, history = copy.copy(rule), History(dynamics, seed, run)
    while history.slot < dynamics.horizon:
        history.play(rule.decide(history.slot, history.state, history.chance))
    return history
