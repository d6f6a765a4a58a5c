"""The scheduling problem: tasks, the sources that compute them, and shared channels.

An update holds its mode's compute and channels for the mode's slots. If it arrives, the task then
holds that mode, at an age of that many slots. Otherwise its age grows. A schedule costs (eq. 4)

    sum over slots t of discount^t · mean over tasks of weight · curve(age + delay),

or, with the average objective, the long-run mean over slots of that mean over tasks.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduler import checks, limits
from scheduler.checks import ProblemError, at_most, check_size, real_number, whole_number

T = TypeVar("T")

OBJECTIVES = ("discounted", "average")
_LEAST_SLOTS = 1_000
_SLOTS_PER_AGE = 10


@dataclass(frozen=True)
class Mode:
    """One kind of update.

    curve: the error at ages 1, 2, ... while the receiver holds an update of this kind.
    slots: how long an update takes.
    compute, channels: what it holds in each of its slots: one number, or one for each slot.
    delivery: the probability that it arrives.
    """

    curve: Sequence[float] | NDArray[Any]
    slots: int = 1
    compute: int | Sequence[int] = 1
    channels: int | Sequence[int] = 1
    delivery: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ProblemError(f"a mode's name must be text, not {self.name!r}")
        slots = whole_number("slots", self.slots, 1, limits.MAX_UPDATE_SLOTS)
        _store(
            self,
            curve=_curve(self.curve),
            slots=slots,
            compute=_by_slot("compute", self.compute, slots),
            channels=_by_slot("channels", self.channels, slots),
            delivery=real_number("delivery", self.delivery, 0, 1),
        )

    def misfit(self, compute: int, channels: int) -> str:
        """Say why an update could never fit these budgets. The text is empty if it can fit."""
        if (most := _peak(self.channels)) > channels:
            return f"it needs {most:,} of the channels in one slot, and the budget is {channels:,}"
        if (most := _peak(self.compute)) > compute:
            return f"it needs a compute of {most:,} in one slot, and its source has {compute:,}"
        return ""


class _FirstCurve(tuple[float, ...]):
    """Marks a task's `curve` as copied from its first mode, so that `replace` may pass it back."""


@dataclass(frozen=True)
class Task:
    """One inference task. It has either a `curve` or `modes`.

    curve: the error p at ages 1, 2, ..., stored as a tuple. The last value holds for later ages.
    weight: w, which multiplies the curve.
    channels: n, the channels that one update occupies.
    age: the age in slot 0.
    delivery: q, the probability that an update arrives.
    slots: how long an update takes.
    modes: the kinds of update to choose from. The task starts by holding the first, whose curve
        becomes `curve`.
    delay: slots that the network adds to every age. They occupy nothing.
    max_age: a promise that the age, without the delay, does not pass this.
    """

    curve: Sequence[float] | NDArray[Any] = ()
    weight: float = 1.0
    channels: int = 1
    age: int = 1
    delivery: float = 1.0
    _: KW_ONLY
    slots: int = 1
    modes: Sequence[Mode] = ()
    delay: int = 0
    max_age: int | None = None

    def __post_init__(self) -> None:
        _store(
            self,
            weight=real_number("weight", self.weight, 0, limits.MAX_MAGNITUDE),
            channels=whole_number("a task's channels", self.channels, 1, limits.MAX_COUNT),
            age=whole_number("age", self.age, 1, limits.MAX_COUNT),
            delivery=real_number("delivery", self.delivery, 0, 1),
            slots=whole_number("slots", self.slots, 1, limits.MAX_UPDATE_SLOTS),
            delay=whole_number("delay", self.delay, 0, limits.MAX_COUNT),
        )
        if self.max_age is not None:
            _store(self, max_age=whole_number("max_age", self.max_age, 1, limits.MAX_AGES - 1))
        if isinstance(self.modes, tuple) and not self.modes:
            _store(self, curve=_curve(self.curve))
            return
        modes = _members("modes", self.modes, Mode, limits.MAX_MODES)
        given = [name for name in ("channels", "delivery", "slots") if getattr(self, name) != 1]
        if not isinstance(self.curve, _FirstCurve) and np.size(self.curve):
            given.append("curve")
        if given:
            raise ProblemError(f"a task with modes has no {given[0]}; give it to each mode")
        first, ages = tuple(modes[0].curve), max(len(mode.curve) for mode in modes)
        _store(self, modes=modes, curve=_FirstCurve(first + first[-1:] * (ages - len(first))))
        if twice := [name for name in self.mode_names if self.mode_names.count(name) > 1]:
            raise ProblemError(f"two modes of a task are named {twice[0]!r}; rename one")

    @cached_property
    def all_modes(self) -> tuple[Mode, ...]:
        """`modes`, or the one mode that a task without them has."""
        return tuple(self.modes) or (
            Mode(self.curve, self.slots, 1, self.channels, self.delivery, "update"),
        )

    @cached_property
    def mode_names(self) -> tuple[str, ...]:
        return tuple(mode.name or f"mode {number}" for number, mode in enumerate(self.all_modes))

    @property
    def simple(self) -> bool:
        """Whether it is a task of the paper: one kind of update, of one slot, and no promise."""
        if not self.modes:
            return self.slots == 1 and self.max_age is None
        mode = self.modes[0]
        alone = len(self.modes) == mode.slots == 1 and self.max_age is None
        return alone and mode.compute == 1 and mode.channels != 0

    def simplified(self) -> "Task":
        """Squeeze the first mode into one slot, on the delayed curve. A `simple` task is exact."""
        if not self.modes and self.slots == 1 and self.delay == 0:
            return self
        mode, ages = self.all_modes[0], len(self.curve)
        curve = np.take(self.curve, np.arange(ages) + self.delay, mode="clip")
        width = np.clip(np.broadcast_to(mode.channels, mode.slots).sum(), 1, limits.MAX_COUNT)
        return Task(curve, self.weight, int(width), self.age, mode.delivery)


@dataclass(frozen=True)
class Source:
    """A device that can compute features for `compute` (C_m) of its tasks in each slot."""

    tasks: Sequence[Task]
    compute: int

    def __post_init__(self) -> None:
        _store(self, compute=whole_number("compute", self.compute, 0, limits.MAX_COUNT))
        _store(self, tasks=_members("tasks", self.tasks, Task, limits.MAX_TASKS))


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
        _store(self, channels=whole_number("channels", self.channels, 0, limits.MAX_COUNT))
        self._check_timing()
        _store(self, sources=_members("sources", self.sources, Source, limits.MAX_SOURCES))
        count = sum(len(source.tasks) for source in self.sources)
        at_most("the number of tasks", count, limits.MAX_TASKS)  # before they are listed
        check_size(count, self.horizon or 1, self.longest_curve)
        owned = ((task, source) for source in self.sources for task in source.tasks)
        for number, (task, source) in enumerate(owned):
            if not task.modes and task.slots == 1:  # the paper's model lets such a task starve
                continue
            for name, mode in zip(task.mode_names, task.all_modes, strict=True):
                if cause := mode.misfit(source.compute, self.channels):
                    raise ProblemError(f"{name!r} of task {number} can never be sent: {cause}")

    def _check_timing(self) -> None:
        if self.objective not in OBJECTIVES:
            raise ProblemError(
                f"objective must be one of {', '.join(OBJECTIVES)}, not {self.objective!r}"
            )
        for name in ("discount", "horizon"):
            if self.average and getattr(self, name) is not None:
                raise ProblemError(f"the average objective has no {name}; leave it out")
            if not self.average and getattr(self, name) is None:
                raise ProblemError(f"{name} is missing; give it, or set objective='average'")
        if not self.average:
            _store(self, discount=real_number("discount", self.discount, 0, 1))
            _store(self, horizon=whole_number("horizon", self.horizon, 1, limits.MAX_HORIZON))
        if self.discount == 0:
            raise ProblemError("discount must be above 0, or no decision has any effect")

    @property
    def average(self) -> bool:
        return self.objective == "average"

    @property
    def slots(self) -> int:
        """The length of a run: the horizon, or by default enough to measure a long-run mean."""
        return self.horizon or default_slots(len(self.tasks), self.longest_wait)

    @cached_property
    def tasks(self) -> tuple[Task, ...]:
        """Every task, source by source. A task's number is its position here."""
        return tuple(task for source in self.sources for task in source.tasks)

    @cached_property
    def longest_curve(self) -> int:
        return max(len(task.curve) for task in self.tasks)

    @cached_property
    def simple(self) -> bool:
        """Whether every task is `simple`, so that the fast kernels apply."""
        return all(task.simple for task in self.tasks)

    @cached_property
    def longest_wait(self) -> int:
        """The longest curve, update or promise."""
        return max(self.longest_curve, self._longest_booking)

    @cached_property
    def _longest_booking(self) -> int:
        """The longest update or promise, with which the work of each slot grows."""
        updates = (each.slots for each in self._updates)
        return max(*updates, *((task.max_age or 0) + 1 for task in self.tasks))

    def check_runs(self, slots: int, runs: int = 1) -> None:
        """Refuse runs that are past the limits."""
        if self.average:
            checks.check_long_run(len(self.tasks), slots, runs)
            size = len(self.tasks) * slots * self._longest_booking
            at_most("tasks × slots × the longest update or promise", size, limits.MAX_STATES)
        else:
            check_size(len(self.tasks), slots, self.longest_wait, runs)

    @cached_property
    def lossy(self) -> bool:
        """Whether chance decides if some update arrives."""
        return any(0 < each.delivery < 1 for each in self._updates)

    @property
    def _updates(self) -> Iterator[Task | Mode]:
        """Every mode, and every task that has none."""
        for task in self.tasks:
            yield from task.modes or (task,)


def default_slots(tasks: int, ages: int) -> int:
    """Return the length of a run under the average objective. `ages` is the longest curve."""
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


def _peak(amounts: int | Sequence[int]) -> int:
    return amounts if isinstance(amounts, int) else max(amounts)


def _by_slot(name: str, amounts: Any, slots: int) -> int | tuple[int, ...]:
    if not isinstance(amounts, list | tuple | range) and not getattr(amounts, "ndim", 0):
        return whole_number(f"a mode's {name}", amounts, 0, limits.MAX_COUNT)
    if len(amounts) != slots:
        raise ProblemError(
            f"a mode's {name} is a list of {len(amounts):,}, but its slots is {slots:,}; give one "
            "number, or one for each slot"
        )
    each = tuple(whole_number(f"a mode's {name}", part, 0, limits.MAX_COUNT) for part in amounts)
    return each if len(set(each)) > 1 else each[0]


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
