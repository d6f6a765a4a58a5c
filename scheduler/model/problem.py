"""The scheduling problem: tasks, the sources that compute them, and shared channels.

Sending a task sets its next age to 1 if the update arrives. Otherwise its age grows, up to the
end of its curve. A schedule costs (eq. 4)

    sum over slots t of discount^t · mean over tasks of weight · curve(age in slot t),

or, with the average objective, the long-run mean over slots of that mean over tasks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.checks import ProblemError, at_most, check_size, real_number, whole_number

T = TypeVar("T")

OBJECTIVES = ("discounted", "average")
_LEAST_SLOTS = 1_000
_SLOTS_PER_AGE = 10


@dataclass(frozen=True)
class Task:
    """One inference task.

    curve: the error p at ages 1, 2, ..., stored as a tuple. The last value holds for later ages.
    weight: w, which multiplies the curve.
    channels: n, the channels that one update occupies.
    age: the age in slot 0.
    delivery: q, the probability that an update arrives.
    """

    curve: Sequence[float] | NDArray[Any]
    weight: float = 1.0
    channels: int = 1
    age: int = 1
    delivery: float = 1.0

    def __post_init__(self) -> None:
        _store(
            self,
            curve=_curve(self.curve),
            weight=real_number("weight", self.weight, 0, limits.MAX_MAGNITUDE),
            channels=whole_number("a task's channels", self.channels, 1, limits.MAX_COUNT),
            age=whole_number("age", self.age, 1, limits.MAX_COUNT),
            delivery=real_number("delivery", self.delivery, 0, 1),
        )


@dataclass(frozen=True)
class Source:
    """A device that can compute features for `compute` (C_m) of its tasks in each slot."""

    tasks: Sequence[Task]
    compute: int

    def __post_init__(self) -> None:
        _store(
            self,
            compute=whole_number("compute", self.compute, 0, limits.MAX_COUNT),
            tasks=_members("tasks", self.tasks, Task, limits.MAX_TASKS),
        )


@dataclass(frozen=True)
class Problem:
    """Sources that share `channels` (N) in slots 0 to `horizon` − 1, with `discount` γ.

    With `objective="average"` the slots never end, and there is no discount or horizon to give.
    """

    sources: Sequence[Source]
    channels: int
    discount: float | None = None
    horizon: int | None = None
    objective: str = "discounted"

    def __post_init__(self) -> None:
        _store(
            self,
            channels=whole_number("channels", self.channels, 0, limits.MAX_COUNT),
            **self._timing(),
            sources=_members("sources", self.sources, Source, limits.MAX_SOURCES),
        )
        if self.discount == 0:
            raise ProblemError("discount must be above 0, or no decision has any effect")
        count = sum(len(source.tasks) for source in self.sources)
        at_most("the number of tasks", count, limits.MAX_TASKS)
        check_size(count, self.horizon or 1, self.longest_curve)

    def _timing(self) -> dict[str, float]:
        if self.objective not in OBJECTIVES:
            raise ProblemError(
                f"objective must be one of {', '.join(OBJECTIVES)}, not {self.objective!r}"
            )
        for name in ("discount", "horizon"):
            if self.average and getattr(self, name) is not None:
                raise ProblemError(f"the average objective has no {name}; leave it out")
            if not self.average and getattr(self, name) is None:
                raise ProblemError(f"{name} is missing; give it, or set objective='average'")
        if self.average:
            return {}
        return {
            "discount": real_number("discount", self.discount, 0, 1),
            "horizon": whole_number("horizon", self.horizon, 1, limits.MAX_HORIZON),
        }

    @property
    def average(self) -> bool:
        return self.objective == "average"

    @property
    def slots(self) -> int:
        """The length of a run: the horizon, or by default enough to measure a long-run mean."""
        return self.horizon or default_slots(len(self.tasks), self.longest_curve)

    @cached_property
    def tasks(self) -> tuple[Task, ...]:
        """Every task, source by source. A task's number is its position here."""
        return tuple(task for source in self.sources for task in source.tasks)

    @cached_property
    def longest_curve(self) -> int:
        return max(len(task.curve) for task in self.tasks)

    @cached_property
    def lossy(self) -> bool:
        """Whether chance decides if some update arrives."""
        return any(0 < task.delivery < 1 for task in self.tasks)


def default_slots(tasks: int, ages: int) -> int:
    """The length of a run under the average objective. `ages` is the longest curve."""
    return min(max(_LEAST_SLOTS, _SLOTS_PER_AGE * ages), limits.MAX_TASK_SLOTS // tasks)


def _store(frozen: object, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def _members(name: str, items: Iterable[T], kind: type[T], limit: int) -> tuple[T, ...]:
    if not isinstance(items, Iterable):
        raise ProblemError(f"{name} must be a list of {kind.__name__} objects")
    members = tuple(islice(items, limit + 1))
    if not members:
        raise ProblemError(f"{name} is empty; give at least one")
    if len(members) > limit:
        raise ProblemError(f"the number of {name} is above the limit of {limit:,}; give fewer")
    for member in members:
        if not isinstance(member, kind):
            raise ProblemError(
                f"{name} must hold {kind.__name__} objects, not {type(member).__name__}"
            )
    return members


def _curve(curve: Any) -> tuple[float, ...]:
    malformed = "curve must be a flat list of numbers, one for each age from 1"
    try:
        length = len(curve)
    except TypeError:
        raise ProblemError(malformed) from None
    at_most("the number of ages in a curve", length, limits.MAX_AGES)
    try:
        values = np.asarray(curve)
    except ValueError:
        raise ProblemError(malformed) from None
    if length == 0 or values.ndim != 1 or values.dtype.kind not in "iufO":
        raise ProblemError(malformed)
    if values.dtype.kind != "O":
        values = values.astype(float)
        if (np.abs(values) <= limits.MAX_MAGNITUDE).all():
            return tuple(values.tolist())
    # One by one, to name the value at fault and to accept integers wider than 64 bits.
    return tuple(
        real_number(f"curve at age {age}", value, -limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
        for age, value in enumerate(values, 1)
    )
