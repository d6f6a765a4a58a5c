"""A one-slot problem as arrays. Its ages count from 0, so that they index the tables."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Floats, Ints, kernel
from scheduler.model.dynamics import Dynamics, State
from scheduler.model.problem import Problem
from scheduler.simulation.estimates import cost_of_run

_LONG_QUEUE = 2_000


@dataclass(frozen=True)
class System:
    """Tasks with the same curve, weight, channels and delivery are of one kind."""

    costs: Floats  # (kinds, ages): weight · curve, padded with its last value
    kind: Ints  # this and the next seven have one entry for each task
    source: Ints
    weight: Floats
    width: Ints
    delivery: Floats
    oldest: Ints
    start: Ints
    sendable: Flags  # fits the budgets when sent alone
    turn: Ints  # the tasks in the order that breaks ties: by position in the source, then source
    compute: Ints  # (sources,)
    channels: int
    discount: float
    horizon: int
    average: bool = False  # then the discount is 1, and the horizon is the length of a run

    @classmethod
    def of(cls, problem: Problem, slots: int | None = None) -> "System":
        tasks = [task.simplified() for task in problem.tasks]
        kinds: dict[tuple[object, float, int, float], int] = {}
        kind = np.array(
            [
                kinds.setdefault(
                    (task.curve, task.weight, task.channels, task.delivery), len(kinds)
                )
                for task in tasks
            ]
        )
        costs = np.empty((len(kinds), problem.longest_curve))
        for row, first in zip(costs, np.unique(kind, return_index=True)[1], strict=True):
            curve = tasks[first].curve
            row[: len(curve)] = curve
            row[len(curve) :] = curve[-1]
            row *= tasks[first].weight

        sizes = np.array([len(source.tasks) for source in problem.sources])
        source = np.repeat(np.arange(len(sizes)), sizes)
        position = np.arange(len(tasks)) - (np.cumsum(sizes) - sizes)[source]
        compute = np.array([source.compute for source in problem.sources])
        width = np.array([task.channels for task in tasks])
        oldest = np.array([len(task.curve) - 1 for task in tasks])
        return cls(
            costs=costs,
            kind=kind,
            source=source,
            weight=np.array([task.weight for task in tasks]),
            width=width,
            delivery=np.array([task.delivery for task in tasks]),
            oldest=oldest,
            start=np.minimum([task.age - 1 for task in tasks], oldest),
            sendable=(width <= problem.channels) & (compute[source] > 0),
            turn=np.argsort(position, kind="stable"),
            compute=compute,
            channels=problem.channels,
            discount=problem.discount or 1.0,
            horizon=slots or problem.slots,
            average=problem.average,
        )

    @property
    def tasks(self) -> int:
        return len(self.kind)

    @property
    def reliable(self) -> bool:
        """Whether every update that is sent arrives."""
        return bool((self.delivery == 1).all())

    @property
    def lossy(self) -> bool:
        """Whether chance decides if some update arrives."""
        return bool(((self.delivery > 0) & (self.delivery < 1)).any())

    @cached_property
    def dynamics(self) -> Dynamics:
        delivery = np.empty((len(self.costs), 1))
        delivery[self.kind, 0] = self.delivery
        return Dynamics(
            kind=self.kind,
            slots=np.ones(delivery.shape, np.int64),
            delivery=delivery,
            costs=self.costs[:, None],
            start=State.idle(self.start + 1),
            last_age=self.oldest + 1,
            horizon=self.horizon,
            discount=None if self.average else self.discount,
            lossy=self.lossy,
        )

    def older(self, ages: Ints) -> Ints:
        """The next slot's ages if nothing arrives."""
        return np.minimum(ages + 1, self.oldest)

    def cost(self, ages: NDArray[np.int16]) -> float:
        """Eq. (4), or the long-run mean, for ages of shape (slots, tasks)."""
        return self.estimate(ages)[0]

    def estimate(self, ages: NDArray[np.int16]) -> tuple[float, float]:
        """The cost, and the standard error that comes of cutting a long run short."""
        per_slot = self.costs[self.kind, ages].mean(axis=1)
        return cost_of_run(per_slot, None if self.average else self.discount, self.lossy)

    def admit(self, priority: Floats, wanted: Flags | None = None) -> Flags:
        """Take the wanted tasks by falling priority, passing over those that no longer fit."""
        queue = self.turn if wanted is None else self.turn[wanted[self.turn]]
        queue = queue[stable_order(-priority[queue])]
        sent = np.zeros(self.tasks, np.bool_)
        _admit(queue, self.source, self.width, self.compute.copy(), self.channels, sent)
        return sent

    def admit_each(self, priorities: Floats) -> Flags:
        """Admit the tasks of many slots at once, from priorities of shape (slots, tasks)."""
        order = np.argsort(-priorities.take(self.turn, axis=1), axis=1, kind="stable")
        sent = np.zeros(priorities.shape, np.bool_)
        _admit_each(self.turn[order], self.source, self.width, self.compute, self.channels, sent)
        return sent


def _with_optional_weight(init: Callable[..., None]) -> Callable[..., None]:
    """The first release had neither `weight` nor `average`, so its calls have 13 arguments."""

    @wraps(init)
    def either(self: System, *values: Any, **named: Any) -> None:
        if len(values) + len(named) == 13 and "weight" not in named:
            names = [field.name for field in fields(System) if field.name != "weight"]
            values, named = (), dict(zip(names, values, strict=False), **named)
            named["weight"] = np.ones(len(named["kind"]))
        init(self, *values, **named)

    return either


System.__init__ = _with_optional_weight(System.__init__)  # type: ignore[method-assign]


def stable_order(keys: Floats | Ints) -> Ints:
    """A stable argsort. On long arrays two vectorised sorts are faster than one stable one."""
    if len(keys) < _LONG_QUEUE:
        return np.argsort(keys, kind="stable")
    order = np.argsort(keys)
    ranked = keys[order]
    rank = np.append(0, np.cumsum(ranked[1:] != ranked[:-1]))
    shift = len(keys).bit_length()
    return np.sort(rank << shift | order) & ((1 << shift) - 1)


@kernel
def _admit_each(
    queues: Ints, source: Ints, width: Ints, compute: Ints, channels: int, sent: Flags
) -> None:
    for row in range(len(queues)):
        _admit(queues[row], source, width, compute.copy(), channels, sent[row])


@kernel
def _admit(
    queue: Ints, source: Ints, width: Ints, compute: Ints, channels: int, sent: Flags
) -> None:
    for task in queue:
        if compute[source[task]] > 0 and width[task] <= channels:
            sent[task] = True
            compute[source[task]] -= 1
            channels -= width[task]
