"""What a policy achieved on a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scheduler.simulation.estimates import standard_error


@dataclass(frozen=True)
class TaskResult:
    """What one task got over all runs. A long run's start is left out of the means.

    error: the mean over slots of its curve, without the weight or the discount.
    updates_per_slot: the updates that it started, lost ones included.
    oldest: the highest age that it reached, without its delay.
    modes: each mode's share of its updates, by name.
    late: the share of slots in which its age was above its `max_age`.
    starved: why it went without updates that would have helped it, or empty if it did not.
    """

    error: float
    updates_per_slot: float
    oldest: int
    modes: dict[str, float]
    late: float
    starved: str


@dataclass(frozen=True, eq=False)
class Result:
    """A policy's runs. There is one run unless the policy is random or a link is lossy.

    costs: eq. (4) for each run, or its mean cost per slot under the average objective.
    lower_bound: no policy has a lower expected cost.
    seconds: the time of this policy's prices and simulation, without compiling or the bound.
    schedule: the tasks that start an update in each slot of the first run, in rising order.
    ages: shape (runs, horizon, tasks), from 1 up to the length of each task's curve, or to
        one past its longest update or its `max_age` if that is more.
    method: how `best` made its schedule; empty for the other policies.
    expected_cost: the policy's exact expected cost on lossy links, where that is known.
    batch_stderr: the standard error of a single run's average cost; 0 if it fell into a cycle.
    schedule_modes: the number of each update's mode, laid out as `schedule`. Empty if the
        problem is `simple`.
    """

    policy: str
    costs: NDArray[np.float64]
    lower_bound: float
    seconds: float
    schedule: list[list[int]] = field(repr=False)
    ages: NDArray[np.int16] = field(repr=False)
    method: str = ""
    expected_cost: float | None = None
    batch_stderr: float = 0.0
    schedule_modes: list[list[int]] = field(default_factory=list, repr=False)
    _summarise: Callable[[], tuple[TaskResult, ...]] = field(default=tuple, repr=False)

    @cached_property
    def per_task(self) -> tuple[TaskResult, ...]:
        """What each task got, in the order of the tasks' numbers."""
        return self._summarise()

    @property
    def starved(self) -> dict[int, str]:
        """The cause for each task that was starved."""
        return {number: task.starved for number, task in enumerate(self.per_task) if task.starved}

    @property
    def cost(self) -> float:
        """The exact expected cost if it is known, or else the mean over runs."""
        return float(self.costs.mean()) if self.expected_cost is None else self.expected_cost

    @property
    def stderr(self) -> float:
        """The standard error of `cost`; 0 if that is exact, or is eq. (4) for a single run."""
        if self.expected_cost is not None:
            return 0.0
        return standard_error(self.costs) if len(self.costs) > 1 else self.batch_stderr

    @property
    def gap(self) -> float:
        """The excess over the bound as a share of the bound, or of the cost if the bound is 0."""
        return (self.cost - self.lower_bound) / (abs(self.lower_bound) or abs(self.cost) or 1.0)

    @property
    def gap_text(self) -> str:
        if self.gap < 1e4:
            return f"{self.gap:z,.2%}"
        return f"{100 * self.gap:.2e}%" if self.gap < 1e300 else "over 1e300%"
