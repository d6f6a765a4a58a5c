"""`best` and the tight bound, against exhaustive search."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scheduler_systems import deployed
from pipeline.files.scenarios.scenario import load_scenario
from scheduler import OnlineScheduler, Problem, Source, Task, compare, limits, lower_bound, solve
from tests.scheduler import oracles, systems


def few(seed, lossy):
    """Two to five tasks of mixed widths, with curves that rise and fall."""
    rng = np.random.default_rng(seed)

    def task():
        curve = systems.random_curve(rng, rng.integers(3, 5))
        delivery = rng.uniform(0.3, 1) if lossy else 1
        return Task(curve, rng.lognormal(), rng.integers(1, 4), rng.integers(1, 4), delivery)

    sizes = [[2], [2, 1], [2, 2], [3, 2], [1, 1, 1, 2]][seed % 5]
    sources = [Source([task() for _ in range(size)], rng.integers(1, 3)) for size in sizes]
    return Problem(sources, rng.integers(3, 5), rng.choice([0.9, 1]), 9)


@pytest.fixture
def past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_JOINT_STATES", 1)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("make", [few, systems.small])
def test_best_and_its_bound_are_the_optimum(make, lossy):
    for seed in range(20):
        problem = make(seed, lossy=lossy)
        optimum, results = oracles.optimum(problem), compare(problem, ["best", "maf"], runs=3)
        best = results["best"]
        assert best.method.startswith("exact")
        assert (best.cost, best.lower_bound) == pytest.approx((optimum, optimum), rel=1e-9)
        assert best.stderr == 0
        assert results["maf"].lower_bound == best.lower_bound
        assert all(oracles.fits(problem, chosen) for chosen in best.schedule)


def test_the_simulated_runs_of_best_average_to_its_exact_cost():
    best = solve(few(3, lossy=True), "best", runs=3000)
    assert abs(best.costs.mean() - best.cost) < 4 * best.costs.std() / 3000**0.5


def test_the_cases_on_which_mgf_is_far_from_the_optimum(reference):
    files = sorted((reference.parent / "cases/scenarios").glob("*.yaml"))
    if not files:
        pytest.skip("there is no cases/scenarios beside the reference data")
    for file in files:
        optimum = float(file.read_text().splitlines()[0].removeprefix("# exact optimum:"))
        best = solve(load_scenario(file).problem, "best")
        assert (best.cost, best.lower_bound) == pytest.approx((optimum, optimum), rel=1e-9)


@pytest.mark.parametrize("work_limit", [1, 10, 60])
@pytest.mark.parametrize("lossy", [False, True])
def test_a_bound_that_is_cut_short_holds(past_the_limit, lossy, work_limit):
    for seed in range(10):
        problem = few(seed, lossy)
        tight = lower_bound(problem, tight=True, work_limit=work_limit)
        assert lower_bound(problem, work_limit=work_limit) <= tight
        assert tight <= oracles.optimum(problem) * (1 + 1e-12)


def test_the_tight_bound_knows_that_widths_do_not_split(past_the_limit):
    # Three channels carry one update of width two, where the relaxation sends one and a half.
    problem = Problem([Source([Task([0, 1], channels=2)], 1)] * 3, 3, discount=1, horizon=11)
    assert lower_bound(problem) == pytest.approx(10 * 1.5 / 3, rel=1e-4)
    assert lower_bound(problem, tight=True) == pytest.approx(10 * 2 / 3, rel=1e-3)


@pytest.mark.parametrize("lossy", [False, True])
def test_past_the_limit_best_is_no_worse_than_mgf(lossy):
    problem = replace(deployed(1, 9, lossy), horizon=25)
    results = compare(problem, ["best", "mgf"], work_limit=300)
    best, mgf = results.values()
    assert not best.method.startswith("exact")
    excess = best.costs - mgf.costs
    assert excess.mean() <= 3 * excess.std() / len(excess) ** 0.5 + 1e-12
    assert lower_bound(problem) < best.lower_bound <= best.cost + 3 * best.stderr
    assert all(oracles.fits(problem, chosen) for chosen in best.schedule)


def test_online_best_meets_the_optimum_of_a_long_horizon():
    problem = replace(few(2, lossy=False), discount=0.6, horizon=45)
    online, history = OnlineScheduler(problem, "best"), [oracles.first_ages(problem)]
    for _ in range(44):
        history.append(oracles.next_ages(problem, history[-1], online.decide(history[-1])))
    assert online.method.startswith("exact")
    assert oracles.cost_of(problem, history) == pytest.approx(oracles.optimum(problem), rel=1e-6)


def test_online_best_keeps_to_the_budgets_past_the_limit():
    problem = deployed(2, 10, lossy=True)
    online, rng = OnlineScheduler(problem, "best", work_limit=300), np.random.default_rng(0)
    chosen = [online.decide(rng.integers(1, 30, 10)) for _ in range(200)]
    assert online.method and any(chosen[-10:])
    assert all(oracles.fits(problem, tasks) for tasks in chosen)
