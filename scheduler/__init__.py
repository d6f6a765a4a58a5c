"""Co-scheduling of computation and communication on curves of error against age.

>>> from scheduler import OBJECTIVES, Problem, Source, Task, solve
>>> camera = Source([Task([1, 2, 3]), Task([1, 5, 9])], compute=1)
>>> solve(Problem([camera], channels=1, discount=0.9, horizon=3), "mgf").schedule
[[1], [1], []]
"""

from typing import TYPE_CHECKING

from scheduler._moved import keep_old_names, on_first_use

if TYPE_CHECKING:
    from scheduler.checks import NotApplicable, PolicyError, ProblemError, check_size
    from scheduler.model.problem import OBJECTIVES, Mode, Problem, Source, Task
    from scheduler.one_slot.bounds.indices import whittle_index
    from scheduler.online import OnlineScheduler
    from scheduler.options import DEFAULT_RUNS, DEFAULT_WORK_LIMIT
    from scheduler.policies.records import POLICIES
    from scheduler.result import Result, TaskResult
    from scheduler.solver import compare, lower_bound, solve

__all__ = [
    "DEFAULT_RUNS",
    "DEFAULT_WORK_LIMIT",
    "OBJECTIVES",
    "POLICIES",
    "Mode",
    "NotApplicable",
    "OnlineScheduler",
    "PolicyError",
    "Problem",
    "ProblemError",
    "Result",
    "Source",
    "Task",
    "TaskResult",
    "check_size",
    "compare",
    "lower_bound",
    "solve",
    "whittle_index",
]

# Imported on first use, so that describing or checking a problem never waits for numba.
_MODULES = {
    "one_slot.bounds.indices": ("whittle_index",),
    "checks": ("NotApplicable", "PolicyError", "ProblemError", "check_size"),
    "model.problem": ("OBJECTIVES", "Mode", "Problem", "Source", "Task"),
    "online": ("OnlineScheduler",),
    "options": ("DEFAULT_RUNS", "DEFAULT_WORK_LIMIT"),
    "policies.records": ("POLICIES",),
    "result": ("Result", "TaskResult"),
    "solver": ("compare", "lower_bound", "solve"),
}

keep_old_names(__file__)
if not TYPE_CHECKING:
    __getattr__ = on_first_use(
        __name__,
        {name: f"scheduler.{module}:{name}" for module in _MODULES for name in _MODULES[module]},
    )
