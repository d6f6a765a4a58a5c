"""Every policy gives the seeded results of release 69be59f, which seeded*.txt hold.

To record them, run this file with that release first on the path, and save what it prints. A CPU's
vector width decides some ties, so a case that fits no record is held against the release itself.
"""

import hashlib
import itertools
import os
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

from scheduler import Mode, OnlineScheduler, Problem, Source, Task, compare

RELEASED = "mgf mgf-static mgf-flat plan maf random mief best whittle max-weight"
RECORDS = [path.read_text("utf-8") for path in Path(__file__).parent.glob("seeded*.txt")]
SYSTEMS = ("few", "many", "few-modes", "many-modes", "promises")
CASES = list(itertools.product(SYSTEMS, ("reliable", "lossy"), ("discounted", "average")))


def oldest(ages):
    return [ages.argmax()]


def shuffled(ages, problem, room, rng):
    tasks = rng.permutation(len(ages)).tolist()
    modes = {task: int(rng.integers(len(problem.tasks[task].all_modes))) for task in tasks}
    return {task: mode for task, mode in modes.items() if room.take(task, mode)}


def problem_of(system, link, objective):
    """`best` is exact on few tasks, and searches on many. The last source repeats the first."""
    rng = np.random.default_rng(SYSTEMS.index(system))

    def task(promise=None):
        curve = rng.uniform(-0.2, 1, rng.integers(4, 8)).cumsum() + 1
        delivery, width = rng.uniform(0.6, 1) if link == "lossy" else 1, int(rng.integers(1, 3))
        common = {"weight": rng.uniform(0.5, 2), "age": int(rng.integers(1, 9))}
        if system in ("few", "many"):
            return Task(curve, channels=width, delivery=delivery, delay=width - 1, **common)
        slow = Mode(curve / 2, 3, compute=[1, 1, 0], channels=[0, 0, 1], delivery=delivery)
        return Task(modes=[Mode(curve, 1, 0, width, delivery), slow], max_age=promise, **common)

    if system.startswith("few"):
        sources = [Source([task(), task()], 1)]
    else:
        sources = [Source([task(5 if system == "promises" else None), task()], 1) for _ in range(4)]
        sources.append(sources[0])
    timing = {"discount": 0.9, "horizon": 12} if objective == "discounted" else {}
    return Problem(sources, 2 + len(sources) // 2, objective=objective, **timing)


def digest(*values):
    return hashlib.sha256(repr(values).encode()).hexdigest()[:8]


def rounded(task):
    error, rate, oldest, modes, late, starved = astuple(task)
    return [f"{each:.9g}" for each in (error, rate, oldest, *modes.values(), late)], starved


def online(problem, policy):
    """The decisions of 12 slots, in which the test's own generator loses some updates."""
    scheduler, rng = (
        OnlineScheduler(problem, policy, seed=3, work_limit=20),
        np.random.default_rng(0),
    )
    ages, arrivals, decisions = [task.age for task in problem.tasks], {}, []
    for slot in range(12):
        decisions.append(scheduler.decide_modes(ages))
        ages = [age + 1 for age in ages]
        for task, number in decisions[-1].items():
            mode = problem.tasks[task].all_modes[number]
            if rng.random() < mode.delivery:
                arrivals[slot + mode.slots - 1, task] = mode.slots
        ages = [arrivals.get((slot, task), age) for task, age in enumerate(ages)]
    return scheduler.method, decisions


def policies_of(problem):
    policies = {name: name for name in RELEASED.split() if name != "plan" or not problem.lossy}
    return policies | {"oldest": oldest, "shuffled": shuffled}


def offline(problem):
    """For each policy: its cost, the bound, and a digest of its runs."""
    options = {"seed": 3, "runs": 2, "work_limit": 20, "slots": 60 if problem.average else None}
    return {
        name: [f"{result.cost:.9g}", f"{result.lower_bound:.7g}", digest_of(problem, result)]
        for name, result in compare(problem, policies_of(problem), **options).items()
    }


def digest_of(problem, result):
    return digest(
        result.schedule,
        None if problem.simple else result.schedule_modes,
        result.ages.tolist(),
        result.method,
        [f"{each:.9g}" for each in (*result.costs, result.stderr)],
        list(map(rounded, result.per_task)),
    )


def rows_of(case):
    """For each policy: what `offline` gives, and a digest of its online decisions."""
    problem = problem_of(*case)
    rows = offline(problem)
    for name, policy in policies_of(problem).items():
        # Past its exact search, `best` with modes spends thousands of slots on trials.
        is_live = name != "plan" and (name != "best" or problem.simple or case[0] == "few-modes")
        rows[name].append(digest(online(problem, policy)) if is_live else "-")
    return rows


def parsed(text, case):
    return {row[3]: row[4:] for row in map(str.split, text.splitlines()) if tuple(row[:3]) == case}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Gives a function from a case to what the release prints for it on this machine."""
    folder = tmp_path_factory.mktemp("release")

    def run(case):
        if not any(folder.iterdir()):
            archive = ["git", "archive", "69be59f", "scheduler"]
            code = subprocess.check_output(archive, cwd=Path(__file__).parents[2])
            subprocess.run(["tar", "x"], input=code, cwd=folder, check=True)
        first = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, __file__, *case]
        done = subprocess.run(command, env=first, text=True, capture_output=True, check=True)
        assert str(folder) in done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_results_and_online_decisions_are_those_of_the_release(case, release):
    rows = rows_of(case)
    is_recorded = any(rows == parsed(record, case) for record in RECORDS)
    assert is_recorded or rows == parsed(release(case), case)


if __name__ == "__main__":
    print("From", sys.modules["scheduler"].__file__, file=sys.stderr)
    for case in [tuple(sys.argv[1:])] if sys.argv[1:] else CASES:
        for name, row in rows_of(case).items():
            print(*case, name, *row)
