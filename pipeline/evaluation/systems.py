"""The family of systems in the paper's Section VI, and the way its figures count cost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from scheduler import Problem, Source, Task

Curves = Mapping[str, np.ndarray]

SYNTHETIC: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "logarithmic": lambda age: 10 * np.log(age),
    "exponential": lambda age: np.exp(age / 2),
    "linear": lambda age: age,
}


def synthetic_curves(ages: int) -> Curves:
    return {name: formula(np.arange(1.0, ages + 1)) for name, formula in SYNTHETIC.items()}


@dataclass(frozen=True)
class SweepSystem:
    """`sources` (M) alike sources, whose `tasks` take the named `curves` in turn.

    `priority` picks the tasks with the higher weight: those of the first half of the sources, or
    (source, task) pairs counted from 1. `scale` (r) multiplies the tasks and both budgets.
    """

    sources: int
    tasks: int
    channels: int
    compute: int
    curves: Sequence[str]
    priority: Literal["first_half"] | Sequence[Sequence[int]]
    priority_weight: float
    other_weight: float
    discount: float
    horizon: int
    delivery: float = 1.0
    scale: int = 1
    channel_need: Mapping[str, int] = field(default_factory=dict)
    objective: str = "discounted"

    def task_curves(self) -> list[str]:
        """Name the curve of each of a source's tasks."""
        return [self.curves[task % len(self.curves)] for task in range(self.tasks)] * self.scale

    def problem(self, tables: Sequence[Curves]) -> Problem:
        """The sources take their curves from `tables` in turn."""
        sources = []
        for source in range(self.sources):
            table = tables[source % len(tables)]
            tasks = [
                Task(
                    table[name],
                    weight=self._weight(source, position % self.tasks),
                    channels=self.channel_need.get(name, 1),
                    delivery=self.delivery,
                )
                for position, name in enumerate(self.task_curves())
            ]
            sources.append(Source(tasks, self.compute * self.scale))
        if self.objective == "average":
            return Problem(sources, self.channels * self.scale, objective="average")
        return Problem(sources, self.channels * self.scale, self.discount, self.horizon)

    def weights(self) -> list[float]:
        """List the weight of every task of every source."""
        positions = [task % self.tasks for task in range(self.tasks * self.scale)]
        return [self._weight(source, task) for source in range(self.sources) for task in positions]

    def _weight(self, source: int, task: int) -> float:
        if self.priority == "first_half":
            favoured = source < self.sources / 2
        else:
            favoured = any(tuple(pair) == (source + 1, task + 1) for pair in self.priority)
        return self.priority_weight if favoured else self.other_weight


def figure_cost(problem: Problem, cost: float) -> float:
    """Give Eq. (4) as the published figures count it: without slot 0, which no policy can change.

    An average cost stays as it is.
    """
    if problem.discount is None:
        return cost
    first_slot = np.mean(
        [task.weight * task.curve[min(task.age, len(task.curve)) - 1] for task in problem.tasks]
    )
    return float(cost - first_slot) / problem.discount
