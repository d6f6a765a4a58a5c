"""The options that all policies share."""

from dataclasses import dataclass

from scheduler import limits
from scheduler.checks import ProblemError, whole_number
from scheduler.model.problem import Problem

DEFAULT_RUNS = 20
DEFAULT_WORK_LIMIT = 5_000  # millions of states of a dynamic program
_LEAST_SLOTS = 20


@dataclass(frozen=True)
class Options:
    seed: int = 0
    runs: int = DEFAULT_RUNS
    fill_idle: bool = True
    work_limit: int = DEFAULT_WORK_LIMIT
    tight: bool = False
    slots: int | None = None

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, 2**64 - 1)
        whole_number("runs", self.runs, 1, limits.MAX_RUNS)
        whole_number("work_limit", self.work_limit, 1, limits.MAX_COUNT)
        if self.slots is not None:
            whole_number("slots", self.slots, _LEAST_SLOTS, limits.MAX_HORIZON)
        for name in ("fill_idle", "tight"):
            if getattr(self, name) not in (True, False):
                raise ProblemError(f"{name} must be True or False, not {getattr(self, name)!r}")

    def slots_of(self, problem: Problem) -> int:
        """Return the length of a run of this problem, in slots."""
        if self.slots is not None and not problem.average:
            raise ProblemError("slots is for the average objective; this problem has a horizon")
        return self.slots or problem.slots

    @property
    def work(self) -> float:
        return self.work_limit * 1e6
