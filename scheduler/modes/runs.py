"""The simulator of the general model."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Ints
from scheduler.model.estimates import long_run_mean
from scheduler.modes.model import Model, State
from scheduler.simulation.runs import generators


class ModeRule(Protocol):
    """One run of a policy. Rules replace their state, never edit it, so a shallow copy forks."""

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints: ...


class ModePlayback:
    """Starts what a table of shape (slots, tasks) says, over and over."""

    def __init__(self, started: NDArray[np.int8]) -> None:
        self.started = started

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints:
        return self.started[slot % len(self.started)].astype(np.int64)


@dataclass(frozen=True)
class ModeRun:
    """Each array has shape (slots, tasks)."""

    model: Model
    started: NDArray[np.int8]
    ages: NDArray[np.int32]
    held: NDArray[np.int8]

    @classmethod
    def empty(cls, model: Model) -> "ModeRun":
        shape = model.horizon, model.tasks
        return cls(model, *(np.empty(shape, kind) for kind in (np.int8, np.int32, np.int8)))

    def play(self, slot: int, state: State, started: Ints, links: np.random.Generator) -> State:
        """Record a slot, and return the next one's state."""
        model = self.model
        self.started[slot], self.ages[slot], self.held[slot] = started, state.ages, state.held
        draws = links.random(model.tasks) if model.problem.lossy else 0.0
        return model.advance(model.begin(state, started), draws)

    def estimate(self) -> tuple[float, float]:
        """The cost, and the standard error that comes of cutting a long run short."""
        problem, costs = self.model.problem, self.model.cost(self.ages, self.held).mean(axis=1)
        if problem.discount is None:
            return long_run_mean(costs, may_cycle=not problem.lossy)
        return float((costs * problem.discount ** np.arange(len(costs))).sum()), 0.0

    @property
    def late(self) -> Flags:
        return self.ages > self.model.promise[self.model.shapes.kind]


def simulate(model: Model, rule: ModeRule, seed: int = 0, number: int = 0) -> ModeRun:
    rule, run, state = copy.copy(rule), ModeRun.empty(model), model.start
    choices, links = generators(seed, number)
    for slot in range(model.horizon):
        state = run.play(slot, state, rule.decide(slot, state, choices), links)
    return run
