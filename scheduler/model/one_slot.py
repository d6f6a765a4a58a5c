"""A one-slot problem as arrays. Its ages count from 0, so that they index the tables."""

from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Floats, Ints, kernel
from scheduler.model.problem import Problem
from scheduler.simulation.estimates import cost_of_run
from scheduler.simulation.runs import Dynamics, State

_LONG_QUEUE = 2_000


@dataclass(frozen=True)
class System:
    """A problem's arrays. Tasks with the same curve, weight, width and delivery share a kind."""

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
        kinds: dict[tuple[Any, float, int, float], int] = {}
        keys = ((task.curve, task.weight, task.channels, task.delivery) for task in tasks)
        kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
        costs = np.empty((len(kinds), problem.longest_curve))
        for row, (curve, weight, _, _) in zip(costs, kinds, strict=True):
            row[: len(curve)], row[len(curve) :] = curve, curve[-1]
            row *= weight

        source, turn = sources_and_turn(problem)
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
            turn=turn,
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
        """Return the next slot's ages if no update arrives."""
        return np.minimum(ages + 1, self.oldest)

    def cost(self, ages: NDArray[np.int16]) -> float:
        """Return eq. (4), or the long-run mean, for ages of shape (slots, tasks)."""
        return self.estimate(ages)[0]

    def estimate(self, ages: NDArray[np.int16]) -> tuple[float, float]:
        """Return the cost, and the standard error that comes of cutting a long run short."""
        per_slot = self.costs[self.kind, ages].mean(axis=1)
        return cost_of_run(per_slot, None if self.average else self.discount, self.lossy)

    def admit(self, priority: Floats, wanted: Flags | None = None) -> Flags:
        """Take the wanted tasks by falling priority, passing over those that no longer fit."""
        queue = self.turn if wanted is None else self.turn[wanted[self.turn]]
        return self._in_order(queue[stable_order(-priority[queue])][None])[0]

    def admit_each(self, priorities: Floats) -> Flags:
        """Admit the tasks of many slots at once, from priorities of shape (slots, tasks)."""
        keys = -priorities.take(self.turn, axis=1)
        # Without ties every sort gives the same order, and the vectorised one is faster.
        tied = (np.diff(np.sort(keys)) == 0).any()
        order = keys.argsort(kind="stable" if tied else None)
        return self._in_order(self.turn[order])

    def _in_order(self, queues: Ints) -> Flags:
        sent = np.zeros((len(queues), self.tasks), np.bool_)
        _admit(queues, self.source, self.width, self.compute, self.channels, sent)
        return sent


@wraps(_init := System.__init__)
def _with_optional_weight(self: System, *values: Any, **named: Any) -> None:
    # The first release had neither `weight` nor `average`, so its calls have 13 arguments.
    if len(values) + len(named) == 13 and "weight" not in named:
        names = [field.name for field in fields(System) if field.name != "weight"]
        values, named = (), dict(zip(names, values, strict=False), **named)
        named["weight"] = np.ones(len(named["kind"]))
    _init(self, *values, **named)


System.__init__ = _with_optional_weight  # type: ignore[method-assign]


def sources_and_turn(problem: Problem) -> tuple[Ints, Ints]:
    """Return the number of each task's source, and the tasks in the order that breaks ties."""
    source = np.repeat(np.arange(len(problem.sources)), [len(s.tasks) for s in problem.sources])
    position = np.arange(len(source)) - source.searchsorted(source)
    return source, np.argsort(position, kind="stable")


def flat_from(curves: Floats) -> Ints:
    """Return the age (from 1) from which each curve along the last axis no longer changes."""
    changes = curves != curves[..., -1:]
    return 1 + (changes * np.arange(1, curves.shape[-1] + 1)).max(axis=-1)


def stable_order(keys: Floats | Ints) -> Ints:
    """Argsort stably. On long arrays two vectorised sorts are faster than one stable one."""
    if len(keys) < _LONG_QUEUE:
        return keys.argsort(kind="stable")
    order = np.argsort(keys)
    ranked = keys[order]
    rank = np.append(0, np.cumsum(ranked[1:] != ranked[:-1]))
    shift = len(keys).bit_length()
    return np.sort(rank << shift | order) & ((1 << shift) - 1)


@kernel
def _admit(
    queues: Ints, source: Ints, width: Ints, compute: Ints, channels: int, sent: Flags
) -> None:
    for slot in range(len(queues)):
        compute_left, channels_left = compute.copy(), channels
        for task in queues[slot]:
            if compute_left[source[task]] > 0 and width[task] <= channels_left:
                sent[slot, task] = True
                compute_left[source[task]] -= 1
                channels_left -= width[task]
