"""Scoring every policy at each point of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.curves.compiled import thread_pool
from pipeline.evaluation.policies import is_own, load_policies, policy_errors
from pipeline.evaluation.records import Score
from pipeline.evaluation.systems import figure_cost
from pipeline.progress import progress
from scheduler import Problem, Result, compare


def score_points(
    problems: Mapping[int, Problem], policies: Sequence[str], **options: Any
) -> list[Score]:
    """Score the policies on the problem at each point, with the options of `scheduler.compare`."""
    scores, loaded = [], load_policies(policies)

    def solve(x: int) -> dict[str, Result]:
        with policy_errors(f"at the sweep's point {x}, "):
            return compare(problems[x], loaded, **options)

    with thread_pool() as pool, progress("evaluate", len(problems), "point") as bar:
        # Our kernels release the GIL, but a user's code may keep state that threads would mix up.
        solved = map(solve, problems) if any(map(is_own, policies)) else pool.map(solve, problems)
        for (x, problem), results in zip(problems.items(), solved, strict=True):
            for policy, result in results.items():
                cost = figure_cost(problem, result.cost)
                bound = figure_cost(problem, result.lower_bound)
                stderr = result.stderr / (problem.discount or 1)
                scores.append(Score(x, policy, cost, stderr, bound))
            bar.update()
    return scores
