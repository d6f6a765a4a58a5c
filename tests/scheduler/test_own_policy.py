"""A user's policy, given to `compare` or run through the Gymnasium environment."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from scheduler import PolicyError, Problem, Source, Task, compare, solve
from scheduler.environment import SchedulingEnv
from scheduler.model.one_slot import System
from scheduler.one_slot.runs import simulate
from scheduler.policies.custom import Custom

TASKS = [Task(np.arange(1, 40) ** power, delivery=0.7) for power in (1, 1.5, 0.5)]
SOURCES = [Source([task], 1) for task in TASKS]
PROBLEM = Problem(SOURCES, 1, 0.9, 30)


def oldest(ages):
    return [int(np.argmax(ages))]


class Turns:
    def __init__(self, problem):
        self.turns = itertools.cycle(range(len(problem.tasks)))

    def decide(self, ages):
        return {next(self.turns)}


def test_a_function_meets_the_same_losses_and_bound():
    results = compare(PROBLEM, [oldest, "maf", "best"], seed=3)
    assert np.array_equal(results["oldest"].costs, results["maf"].costs)
    assert results["oldest"].lower_bound == pytest.approx(results["best"].cost)


def test_a_class_starts_afresh_in_each_run():
    problem = Problem(SOURCES, 1, 0.9, 31)
    results = compare(problem, {"class": Turns, "slot": lambda ages, slot: [slot % 3]})
    assert np.array_equal(results["class"].costs, results["slot"].costs)


def test_a_policy_that_draws_is_seeded_and_run_often():
    problem = Problem([Source([Task([1, 2, 3])] * 3, 1)], 1, 0.9, 30)
    first, again = (solve(problem, lambda ages, rng: [rng.integers(3)], runs=5) for _ in range(2))
    assert len(set(first.costs)) == 5
    assert np.array_equal(first.costs, again.costs)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: [0, 2], "need 3 channels, but the budget is 2"),
        (lambda: [0, 1], "2 of the tasks of source 0, whose compute is 1"),
        (lambda: [3], "chose task 3, but the tasks are 0 to 2"),
        (lambda: [-1], "chose task -1"),
        (lambda: [1, 1], "more than once"),
        (lambda: None, "returned None"),
        (lambda: [0.5], r"returned \[0.5\]"),
        (itertools.count, "chose task 3"),
        (lambda: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_policy_is_stopped_with_the_slot_and_the_cause(answer, cause):
    sources = [Source([Task([1, 2])] * 2, 1), Source([Task([1, 2], channels=2)], 1)]
    with pytest.raises(PolicyError, match=f"slot 4: .*{cause}"):
        solve(Problem(sources, 2, 0.9, 10), lambda ages, slot: answer() if slot == 4 else [])


def test_the_released_one_slot_adapter_gives_the_same_runs():
    system = System.of(PROBLEM)
    rule = Custom("turns", Turns, PROBLEM, system)
    costs = [simulate(system, rule, seed=2, run=run).cost for run in range(3)]
    assert costs == solve(PROBLEM, Turns, seed=2, runs=3).costs.tolist()


def test_the_environment_passes_the_checker():
    check_env(gymnasium.make("AoiScheduling-v0", problem=PROBLEM).unwrapped)


@pytest.mark.parametrize("problem", [PROBLEM, Problem(SOURCES, 1, objective="average")])
def test_episodes_cost_what_solve_reports(problem):
    environment = SchedulingEnv(problem)
    for run, expected in enumerate(solve(problem, oldest, seed=5, runs=3).costs):
        ages, _ = environment.reset(seed=None if run else 5)
        rewards, ended = [], False
        while not ended:
            ages, reward, _, ended, info = environment.step(np.arange(3) == oldest(ages)[0])
            rewards.append(reward)
        assert info["cost"] == expected
        if not problem.average:
            assert -np.polyval(rewards[::-1], 0.9) == pytest.approx(expected)


def test_an_action_past_the_budgets_is_trimmed_or_refused():
    lenient, strict = SchedulingEnv(PROBLEM), SchedulingEnv(PROBLEM, strict=True)
    for environment in (lenient, strict):
        environment.reset(seed=0)
    assert lenient.step([0, 1, 1])[4]["sent"].tolist() == [False, True, False]
    with pytest.raises(PolicyError, match=r"slot 0 .* the budget is 1"):
        strict.step([0, 1, 1])
