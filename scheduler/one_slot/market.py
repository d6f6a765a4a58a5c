"""Shrink the dual by giving sources that are alike one row of prices.

The dual is concave and symmetric in such sources, so sharing their prices loses nothing.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scheduler.compiled import Ints
from scheduler.model.one_slot import System, flat_from
from scheduler.one_slot.bounds.dual import Relaxation


@dataclass(frozen=True)
class Grouping:
    relaxation: Relaxation
    row: Ints  # of each source
    classes: Ints  # of each priced task
    least_cost: float  # the smallest above 0: the scale of a dual that is itself 0


class Market:
    """Holds the tasks that sending can change. Costs count from each curve's lowest value.

    Costs are divided by `scale`, a power of two, so that the units of a curve do not matter.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.floor = system.costs.min(axis=1)
        excess = system.costs - self.floor[:, None]
        varies = excess.any(axis=1)[system.kind]
        self.tasks = np.flatnonzero(system.sendable & varies & (system.delivery > 0))
        self.kind = system.kind[self.tasks]
        self.source = system.source[self.tasks]
        self.scale = float(2.0 ** np.frexp(excess.max(axis=1)[self.kind].max(initial=0))[1])
        self.costs = np.minimum(excess, self.scale) / self.scale
        self._least_cost = float(self.costs.min(where=self.costs > 0, initial=1))

        self._sizes = np.bincount(self.source, minlength=len(system.compute))
        # Elsewhere the compute budget never binds, so its price is 0.
        self.binds = system.compute < np.minimum(self._sizes, system.channels)
        self._tight = np.flatnonzero(self.binds)
        self._budget = self._sizes.copy()
        self._budget[self._tight] = system.compute[self._tight]
        ends = np.cumsum(self._sizes)[self._tight]
        self._spans = [
            (int(system.compute[source]), int(end - self._sizes[source]), int(end))
            for source, end in zip(self._tight, ends, strict=True)
        ]

    @property
    def settled(self) -> bool:
        """Whether every schedule costs the same."""
        return len(self.tasks) == 0 or self.system.horizon == 1

    def lasting(self, horizon: int) -> "Market":
        other = copy.copy(self)
        other.system = replace(self.system, horizon=horizon)
        return other

    @cached_property
    def lengths(self) -> Ints:
        """For each kind, the ages up to the one from which its cost no longer changes."""
        return flat_from(self.costs)

    def group(self, all_ages: Ints, slots: int) -> Grouping:
        """Build the relaxation of the next `slots` decisions, starting from these ages."""
        system, ages = self.system, all_ages[self.tasks]
        kinds, longest = self.costs.shape
        state = self.kind * longest + ages
        sorted_state = state[np.argsort(self.source * self.costs.size + state)]
        rows: dict[tuple[int, bytes], int] = {}
        row = np.ones(len(system.compute), np.int64)
        row[self._tight] = [
            rows.setdefault((compute, sorted_state[begin:end].tobytes()), len(rows) + 2)
            for compute, begin, end in self._spans
        ]
        budget = np.bincount(row, self._budget, minlength=2).astype(float)
        budget[0] = system.channels

        label = row[self.source] * kinds + self.kind
        order = np.argsort(label * longest + ages)
        opens = np.diff(label[order], prepend=-1) != 0
        first = np.flatnonzero(opens)
        classes = np.empty_like(order)
        classes[order] = np.cumsum(opens) - 1
        example = self.tasks[order[first]]
        relaxation = Relaxation(
            costs=self.costs,
            kind=system.kind[example],
            row=row[system.source[example]],
            width=system.width[example].astype(float),
            delivery=system.delivery[example],
            length=system.oldest[example] + 1,
            first=np.append(first, len(order)),
            ages=ages[order],
            budget=budget,
            discount=system.discount,
            slots=slots,
        )
        return Grouping(relaxation, row, classes, self._least_cost)
