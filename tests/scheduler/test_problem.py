import dataclasses
import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from scheduler import Problem, ProblemError, Source, Task, compare, limits, solve
from scheduler.model.one_slot import System

TASK = Task([1, 2])
SOURCE = Source([TASK], 1)
PROBLEM = Problem([SOURCE], channels=1, discount=0.9, horizon=5)

BAD_FIELDS = [
    (TASK, "curve", [[], 3, "12", [[1, 2]], [1, [2]], [1, np.nan], [np.inf], [1e200], [None]]),
    (TASK, "curve", [{1: 2}, [1j], [10**400], ["1"]]),
    (TASK, "weight", [-1, np.nan, np.inf, "1", True, None]),
    (TASK, "channels", [0, -1, 1.5, True, 10**30]),
    (TASK, "age", [0, 2.5, "1"]),
    (TASK, "delivery", [-0.1, 1.1, np.nan]),
    (SOURCE, "tasks", [[], TASK, [[1, 2]]]),
    (SOURCE, "compute", [-1, 0.5, None]),
    (PROBLEM, "sources", [[], SOURCE, [TASK]]),
    (PROBLEM, "channels", [-1, 2.5]),
    (PROBLEM, "discount", [0, -0.5, 1.01, np.nan]),
    (PROBLEM, "horizon", [0, 1.5, limits.MAX_HORIZON + 1]),
]


@pytest.mark.parametrize(("valid", "field", "values"), BAD_FIELDS)
def test_a_bad_field_is_named(valid, field, values):
    for value in values:
        with pytest.raises(ProblemError, match=field):
            dataclasses.replace(valid, **{field: value})


@pytest.mark.parametrize(
    ("option", "value"),
    [("policy", "bset"), ("runs", 0), ("seed", -1), ("work_limit", 0), ("fill_idle", "no")],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ProblemError, match=option):
        solve(PROBLEM, **{option: value})


def test_a_problem_is_a_frozen_value():
    curve = np.array([1.0, 2.0])
    same = Problem((Source([Task(curve)], np.int64(1)),), 1, 0.9, 5)
    curve[0] = 7
    assert same == PROBLEM
    assert hash(same) == hash(PROBLEM)
    with pytest.raises(dataclasses.FrozenInstanceError):
        same.horizon = 6


def test_tasks_are_numbered_source_by_source():
    tasks = tuple(Task([value]) for value in range(3))
    assert Problem([Source(tasks[:2], 1), Source(tasks[2:], 1)], 1, 1, 1).tasks == tasks


def sized(tasks, horizon, ages):
    return Problem([Source([Task(range(ages))] * 100, 1)] * (tasks // 100), 1, 0.9, horizon)


TOO_LARGE = {
    "number of ages": lambda: Task(range(10**12)),
    "number of sources": lambda: Problem(itertools.repeat(SOURCE), 1, 0.9, 5),
    "number of tasks": lambda: sized(10**7, 5, 2),
    "tasks × horizon is": lambda: sized(10_000, 10_000, 2),
    "tasks × ages is": lambda: sized(10_000, 5, 10_000),
    "^horizon × ages is": lambda: sized(100, 10_000, 10_000),
    "tasks × horizon × ages is": lambda: sized(1_000, 10_000, 1_000),
    "tasks × horizon × runs is": lambda: compare(sized(1000, 1000, 2), ["mgf", "random"], runs=999),
    "^horizon × runs is": lambda: solve(Problem([SOURCE], 1, 1, 10_000), "random", runs=10_000),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_limits_are_enforced_before_allocating(message):
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError, match=f"{message}.* limit"):
            TOO_LARGE[message]()
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_imports_stay_light():
    script = """
import sys, scheduler
assert "numba" not in sys.modules
scheduler.solve, scheduler.OnlineScheduler
assert not {"pipeline", "torch", "cv2", "hydra", "dvc"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("by_position", [0, 2, 5, 13, 15])
@pytest.mark.parametrize("left_out", [(), ("average",), ("weight", "average")])
def test_system_takes_the_arguments_of_both_releases(left_out, by_position):
    system = System.of(Problem([Source([Task([1, 2]), Task([3, 5], channels=2)], 1)], 2, 0.9, 4))
    given = [(name, value) for name, value in vars(system).items() if name not in left_out]
    built = System(*(value for _, value in given[:by_position]), **dict(given[by_position:]))
    np.testing.assert_equal(vars(built), vars(system))


def test_importing_the_package_loads_neither_numpy_nor_numba():
    code = "import sys, scheduler; scheduler.POLICIES; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
