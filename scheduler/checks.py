"""The package's errors, and the checks that raise them."""

import math
from numbers import Integral, Real

from scheduler import limits


class ProblemError(ValueError):
    """A problem or an option is invalid or too large. The message names the field."""


class NotApplicable(ProblemError):
    """The problem is valid, but the chosen policy cannot schedule it."""


class PolicyError(ProblemError):
    """A user's policy broke a budget, returned nonsense or raised. The message names the slot."""

    function: object = None  # the one that made a choice which was refused


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ProblemError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ProblemError(f"{name} must be from {low:,} to {high:,}, not {int(value):,}")
    return int(value)


def real_number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ProblemError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not low <= number <= high:
        raise ProblemError(f"{name} must be from {low:g} to {high:g}, not {number:g}")
    return number


def at_most(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise ProblemError(f"{name} is {size:,}, above the limit of {limit:,}; make it smaller")


def check_size(tasks: int, horizon: int, ages: int, runs: int = 1) -> None:
    """Refuse a problem past the limits, from its dimensions alone. `ages` is the longest curve."""
    at_most("the number of tasks", tasks, limits.MAX_TASKS)
    at_most("horizon", horizon, limits.MAX_HORIZON)
    at_most("the number of ages in a curve", ages, limits.MAX_AGES)
    at_most("runs", runs, limits.MAX_RUNS)
    at_most("tasks × horizon", tasks * horizon, limits.MAX_TASK_SLOTS)
    at_most("tasks × ages", tasks * ages, limits.MAX_TASK_AGES)
    at_most("horizon × ages", horizon * ages, limits.MAX_SLOT_AGES)
    at_most("tasks × horizon × ages", tasks * horizon * ages, limits.MAX_STATES)
    at_most("tasks × horizon × runs", tasks * horizon * runs, limits.MAX_RECORDED_AGES)
    at_most("horizon × runs", horizon * runs, limits.MAX_DECISIONS)


def check_long_run(tasks: int, slots: int, runs: int = 1) -> None:
    """Refuse runs past the limits, for the average cost."""
    at_most("tasks × slots", tasks * slots, limits.MAX_TASK_SLOTS)
    at_most("tasks × slots × runs", tasks * slots * runs, limits.MAX_RECORDED_AGES)
    at_most("slots × runs", slots * runs, limits.MAX_DECISIONS)
