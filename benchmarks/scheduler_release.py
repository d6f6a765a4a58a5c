"""Online scheduling of a very large system, beside an earlier commit's scheduler.

    python -m benchmarks.scheduler_release [--tasks 100000] [--commit 0eb1276] [--json]

Each scheduler runs in a process of its own, with its kernels compiled beforehand. Ours runs
before and after the earlier one and is averaged, as a shared host's speed drifts.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import scheduler
from benchmarks.measure import report, timed
from benchmarks.scheduler import all_different

ROOT = Path(__file__).parents[1]
MGF_DECISIONS = 3
SMALL = 1_000  # tasks at which `mgf` can play a whole horizon


def play(online: Any, problem: scheduler.Problem, slots: int) -> tuple[float, float]:
    """The median seconds of a decision, and the cost of these slots."""
    costs = np.array([task.weight * np.array(task.curve) for task in problem.tasks])
    ages, seconds, cost = np.ones(len(costs), int), [], 0.0
    for slot in range(slots):
        cost += (problem.discount or 1) ** slot * costs[np.arange(len(costs)), ages - 1].mean()
        took, chosen = timed(partial(online.decide, ages))
        seconds.append(took)
        ages = np.minimum(ages + 1, costs.shape[1])
        ages[chosen] = 1
    return statistics.median(seconds), float(cost)


def measure(tasks: int) -> dict[str, float]:
    figures = {"small_mgf_gap": scheduler.solve(all_different(SMALL), "mgf").gap}
    warm = all_different(2 * SMALL)
    play(scheduler.OnlineScheduler(warm, "mgf", work_limit=1), warm, 2)

    problem = all_different(tasks)
    figures["set_up_seconds"], static = timed(
        lambda: scheduler.OnlineScheduler(problem, "mgf-static")
    )
    figures["static_seconds"], figures["static_cost"] = play(static, problem, 100)
    # Both policies start from the same prices, which take minutes to find.
    module = sys.modules[type(static._rule).__module__]
    with mock.patch.object(module, "optimise", return_value=vars(static._rule)["gains"].prices):
        online = scheduler.OnlineScheduler(problem, "mgf")
    figures["mgf_seconds"] = play(online, problem, MGF_DECISIONS)[0]
    return figures


def measure_in(folder: Path, tasks: int) -> dict[str, float]:
    """With the `scheduler` package that lies in `folder`."""
    command = [sys.executable, "-m", __spec__.name, "--here", f"--tasks={tasks}"]
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.check_output(command, cwd=folder, env=variables))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=100_000)
    parser.add_argument("--commit", default="0eb1276")
    parser.add_argument("--here", action="store_true", help="only the importable scheduler")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if arguments.here:
        print(json.dumps(measure(arguments.tasks)))
        return
    archive = subprocess.check_output(["git", "archive", arguments.commit, "scheduler"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        before, earlier, after = (
            measure_in(place, arguments.tasks) for place in (ROOT, Path(folder), ROOT)
        )
    ours = {name: (before[name] + after[name]) / 2 for name in before}
    figures: dict[str, float] = {}
    for name in ours:
        figures |= {name: ours[name], f"{name}_earlier": earlier[name]}
        if name.endswith("_seconds"):
            figures[name.replace("seconds", "speed_up")] = earlier[name] / ours[name]
    report(figures, arguments.json)


if __name__ == "__main__":
    main()
