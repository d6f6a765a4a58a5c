"""The simulator as the one-slot rules and searches see it: flags to send, and ages from 0."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Ints
from scheduler.model.one_slot import System
from scheduler.policies.baselines import Ranked
from scheduler.simulation.runs import Decisions, History, Rule, State, play

DRAWS_AT_ONCE = 2**20


@dataclass
class AsGeneral:
    """Wraps a one-slot rule in the form that the simulator calls.

    Where a real link differs from the problem, the `ranked` rule fills the free channels instead.
    """

    system: System
    rule: Rule[Ints]
    ranked: Ranked | None = None

    def __copy__(self) -> "AsGeneral":
        return replace(self, rule=copy.copy(self.rule))

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Decisions:
        system, ages = self.system, np.minimum(state.ages - 1, self.system.oldest)
        free = state.channels
        if free is None or not self.ranked or (free == system.channels and not state.left.any()):
            return self.rule.decide(slot, ages, chance).view(np.int8) - 1
        priority, wanted = self.ranked.rank(slot, ages, chance)
        busy = np.bincount(system.source, state.left, len(system.compute)).astype(np.int64)
        now = replace(system, channels=free, compute=system.compute - busy)
        return now.admit(priority, (state.left == 0) & (True if wanted is None else wanted)) - 1


@dataclass
class RandomInBulk:
    """Decides many slots of `random` at once, which it can since that policy ignores the ages."""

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


def cheapest(*runs: Run) -> Run:
    return min(runs, key=lambda run: run.cost)


def simulate(system: System, rule: Rule[Ints], seed: int = 0, run: int = 0) -> Run:
    return Run.of(play(system.dynamics, AsGeneral(system, rule), seed, run))


def simulate_random(system: System, seed: int, run: int) -> Run:
    return Run.of(play(system.dynamics, RandomInBulk(system), seed, run))


def advance(system: System, ages: Ints, sent: Flags, links: np.random.Generator | None) -> Ints:
    """Return the next slot's ages. Without `links`, everything that is sent arrives."""
    arrived = sent if links is None else sent & (links.random(system.tasks) < system.delivery)
    return np.where(arrived, 0, system.older(ages))
