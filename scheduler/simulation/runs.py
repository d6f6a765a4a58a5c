"""The simulator: it plays a rule through the horizon, and keeps the history of the run."""

import copy
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduler.model.dynamics import Decisions, Dynamics, State, play_slots
from scheduler.simulation.estimates import cost_of_run

AnyRule = TypeVar("AnyRule")


class GeneralRule(Protocol):
    """One run of a policy. Rules replace their state, never edit it, so a shallow copy forks.

    A rule that never looks at the state may return a row for each of several slots.
    """

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Decisions: ...


@dataclass(frozen=True)
class Choice(Generic[AnyRule]):
    """A policy's rule, with how a search found it and its exact cost if that is known."""

    rule: AnyRule
    method: str = ""
    expected_cost: float | None = None


class Playback:
    """A rule that repeats the decisions in a table of shape (slots, tasks)."""

    def __init__(self, sent: NDArray[Any]) -> None:
        self.sent = sent

    def decide(self, slot: int, ages: object, chance: np.random.Generator) -> NDArray[Any]:
        return self.sent[slot % len(self.sent)]


def generators(seed: int, run: int) -> list[np.random.Generator]:
    """A stream for the policy and another for the links, so all policies meet the same losses."""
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
        """The cost, and the standard error that comes of cutting a long run short."""
        dynamics = self.dynamics
        _, modes, ages = dynamics.costs.shape
        rows = dynamics.kind * modes + self.held if modes > 1 else dynamics.kind
        costs = dynamics.costs.take(rows * ages - 1 + np.minimum(self.ages, ages))
        return cost_of_run(costs.mean(axis=1), dynamics.discount, dynamics.lossy)


def play(dynamics: Dynamics, rule: GeneralRule, seed: int = 0, run: int = 0) -> History:
    rule, history = copy.copy(rule), History(dynamics, seed, run)
    while history.slot < dynamics.horizon:
        history.play(rule.decide(history.slot, history.state, history.chance))
    return history
