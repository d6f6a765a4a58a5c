"""The baselines. Each is a ranking of the tasks, which serves one-slot problems and modes alike."""

from abc import ABC, abstractmethod

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.one_slot import System
from scheduler.one_slot.bounds import indices
from scheduler.policies.records import RECORDS

Ranking = tuple[Floats, Flags | None]  # each task's priority, and the tasks that may go (None: all)


class Ranked(ABC):
    """A one-slot rule that fills the budgets by falling priority. Ages count from 0."""

    system: System

    @abstractmethod
    def rank(self, slot: int, ages: Ints, chance: np.random.Generator) -> Ranking: ...

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.system.admit(*self.rank(slot, ages, chance))


class Baseline(Ranked):
    """Ranks by a record's `priority`, or by its `index` per channel where that is above 0."""

    def __init__(self, system: System, policy: str) -> None:
        record = RECORDS[policy]
        self.system, self.priority = system, record.priority
        if record.index:
            self.index = getattr(indices, record.index)(system)

    def rank(
        self, slot: int, ages: Ints, chance: np.random.Generator, costs: Floats | None = None
    ) -> Ranking:
        """Rank the tasks. Where they may hold other modes, `costs` gives their present costs."""
        system = self.system
        if not self.priority:
            index = self.index[system.kind, ages]
            return index / system.width, index > 0

        def present_costs() -> Floats:
            return system.costs[system.kind, ages] if costs is None else costs

        return self.priority(ages, present_costs, chance), None
