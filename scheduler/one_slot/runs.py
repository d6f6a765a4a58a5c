"""The simulator as the one-slot rules and searches see it: flags to send, and ages from 0."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Ints
from scheduler.model.dynamics import Decisions, State
from scheduler.model.one_slot import System
from scheduler.simulation.runs import History, play

DRAWS_AT_ONCE = 2**20


class Rule(Protocol):
    """One run of a policy. Rules replace their state, never edit it, so a shallow copy forks."""

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags: ...


@dataclass
class AsGeneral:
    """A one-slot rule in the form that the simulator calls."""

    system: System
    rule: Rule

    def __copy__(self) -> "AsGeneral":
        return AsGeneral(self.system, copy.copy(self.rule))

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Decisions:
        sent = self.rule.decide(slot, np.minimum(state.ages - 1, self.system.oldest), chance)
        return sent.view(np.int8) - 1


@dataclass
class RandomInBulk:
    """The `random` policy for many slots at a time. It needs many runs, and ignores the ages."""

    system: System

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Decisions:
        system = self.system
        slots = min(max(1, DRAWS_AT_ONCE // system.tasks), system.horizon - slot)
        return system.admit_each(chance.random((slots, system.tasks))).view(np.int8) - 1


@dataclass(frozen=True)
class Run:
    sent: Flags  # (horizon, tasks)
    ages: NDArray[np.int16]  # (horizon, tasks), from 0
    cost: float

    @classmethod
    def of(cls, history: History) -> "Run":
        ages = np.minimum(history.ages, history.dynamics.last_age).astype(np.int16) - 1
        return cls(history.started == 0, ages, history.estimate()[0])


def simulate(system: System, rule: Rule, seed: int = 0, run: int = 0) -> Run:
    return Run.of(play(system.dynamics, AsGeneral(system, rule), seed, run))


def simulate_random(system: System, seed: int, run: int) -> Run:
    return Run.of(play(system.dynamics, RandomInBulk(system), seed, run))


def advance(system: System, ages: Ints, sent: Flags, links: np.random.Generator | None) -> Ints:
    """The next slot's ages. Without `links`, everything that is sent arrives."""
    arrived = sent if links is None else sent & (links.random(system.tasks) < system.delivery)
    return np.where(arrived, 0, system.older(ages))
