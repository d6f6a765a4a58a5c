"""Gaps, savings and speed on seeded systems with two to five modes of up to 20 slots.

    python -m benchmarks.scheduler_modes [--quick] [--seeds 1] [--json]

Each size is run with both objectives, on reliable and lossy links, with scarce and ample compute.
Gaps are in percent, and each system's go to standard error as it ends.
`saving` is the least that choosing saves: `best`'s cost against the bound of the best system in
which every task has only its shortest, its middle or its longest mode. Times are CPU seconds.
"""

import argparse
import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.measure import report
from benchmarks.mode_systems import one_mode, system
from scheduler import POLICIES, OnlineScheduler, compare, lower_bound

RUNS = 5
DECISIONS = 200


def gaps(case: tuple[int, int, bool, bool, bool]) -> dict[str, float]:
    logging.disable(logging.WARNING)
    problem = system(*case)
    results = compare(problem, [name for name in POLICIES if name != "plan"], runs=RUNS)
    single = min(lower_bound(one_mode(problem, place), work_limit=500) for place in (0, 0.5, 1))
    found = {name: 100 * result.gap for name, result in results.items()}
    found["saving"] = 100 * (1 - results["best"].cost / single)
    print(case, {name: round(gap, 2) for name, gap in found.items()}, file=sys.stderr, flush=True)
    return found


def speed(tasks: int) -> tuple[float, float]:
    """The set-up and one decision of an online `mgf-static`, for tasks of four modes each."""
    problem = system(tasks, 0, average=True, lossy=False, modes=4)
    began = time.process_time()
    online = OnlineScheduler(problem, "mgf-static")
    set_up, spent = time.process_time() - began, 0.0
    ages, left, lengths = np.ones((3, tasks), int)
    left[:] = 0
    for _ in range(DECISIONS):
        began = time.process_time()
        started = online.decide_modes(ages)
        spent += time.process_time() - began
        for task, mode in started.items():
            left[task] = lengths[task] = problem.tasks[task].modes[mode].slots
        ages, left = np.where(left == 1, lengths, ages + 1), np.maximum(left - 1, 0)
    return set_up, spent / DECISIONS


def set_up_over_slots(tasks: int) -> float:
    """The prices and the bound for a horizon of 150 slots."""
    problem, began = system(tasks, 0, average=False, lossy=False, modes=4), time.process_time()
    lower_bound(problem)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the gaps of 10 tasks")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    sizes, both = (10,) if arguments.quick else (10, 25, 50, 100, 200), (False, True)
    cases = list(product(sizes, range(arguments.seeds), both, both, both))
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(cases, pool.map(gaps, cases), strict=True))

    figures = {name: np.median([row[name] for row in rows.values()]) for name in rows[cases[0]]}
    figures = {f"{name}_median": float(value) for name, value in figures.items()}
    groups = {"": (3, both), "_reliable": (3, [False]), "_lossy": (3, [True])}
    groups |= {"_ample": (4, [False]), "_scarce": (4, [True])}
    for size, (label, (place, kinds)) in product(sizes, groups.items()):
        found = [rows[case]["best"] for case in cases if case[0] == size and case[place] in kinds]
        figures[f"best_{size}{label}"] = float(np.median(found))
    if not arguments.quick:
        speed(10), set_up_over_slots(10)  # load the kernels
        small, large = ((*speed(tasks), set_up_over_slots(tasks)) for tasks in (100, 1000))
        for name, few, many in zip(("set_up", "decision", "horizon"), small, large, strict=True):
            figures |= {f"{name}_1000_seconds": many, f"{name}_1000_over_100": many / few}
    report(figures, arguments.json)


if __name__ == "__main__":
    main()
