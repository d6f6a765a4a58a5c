import logging
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from scheduler import POLICIES, NotApplicable, Problem, Source, Task, compare, solve
from scheduler.model.one_slot import System
from scheduler.one_slot import runs
from scheduler.one_slot.bounds.prices import optimise
from scheduler.one_slot.market import Market
from scheduler.policies.baselines import Baseline
from tests.scheduler import oracles, published
from tests.scheduler.systems import small, varied

LINEAR = Task(range(1, 11))
ADAPTIVE = [policy for policy in POLICIES if policy != "plan"]


def test_maf_breaks_ties_by_position_and_then_by_source():
    problem = Problem([Source([LINEAR] * 2, 2)] * 2, channels=1, discount=1, horizon=5)
    assert solve(problem, "maf").schedule == [[0], [2], [1], [3], [0]]


def test_mief_takes_the_largest_weighted_error_that_fits():
    tasks = [Task([9], channels=3), Task([5], channels=2), Task([4], channels=2), Task([9], 0.1)]
    assert solve(Problem([Source(tasks, 4)], 4, 1, 1), "mief").schedule == [[0, 3]]


@pytest.mark.parametrize("draws_at_once", [1, 13, 1000])
def test_random_in_bulk_is_random_slot_by_slot(monkeypatch, draws_at_once):
    monkeypatch.setattr(runs, "DRAWS_AT_ONCE", draws_at_once)
    for seed in range(60):
        system = System.of(small(seed, lossy=seed % 2 == 0))
        bulk = runs.simulate_random(system, seed, run=3)
        stepped = runs.simulate(system, Baseline(system, "random"), seed, run=3)
        assert (bulk.sent == stepped.sent).all()
        assert (bulk.ages == stepped.ages).all()
        assert bulk.cost == stepped.cost


def test_random_is_uniform_over_tasks_and_not_over_sources():
    problem = Problem([Source([LINEAR] * 3, 1), Source([LINEAR], 1)], 1, 1, horizon=4000)
    counts = Counter(
        task for chosen in solve(problem, "random", runs=1).schedule for task in chosen
    )
    assert [counts[task] for task in range(4)] == pytest.approx([1000] * 4, abs=110)


def test_a_stale_feature_is_kept_when_it_is_better():
    problem = Problem([Source([Task([5, 1, 1, 9])], 1)], channels=1, discount=1, horizon=7)
    for policy in ("mgf", "mgf-static", "mgf-flat", "plan"):
        assert solve(problem, policy).cost == 19


def test_the_literal_rule_leaves_capacity_idle():
    problem = published.system("3b", 2)
    filled, literal = (solve(problem, "mgf-static", fill_idle=fill) for fill in (True, False))
    assert all(len(chosen) == 2 for chosen in filled.schedule[:-1])
    assert any(len(chosen) < 2 for chosen in literal.schedule[:-1])
    assert literal.cost > filled.cost


def test_flat_prices_are_one_for_each_budget_and_certify_less():
    system = System.of(published.system("3b", 10))
    flat, free = (optimise(Market(system), system.start, 99, 1e9, tied) for tied in (True, False))
    assert flat.table.shape[1] == 1
    assert 0 < flat.dual < free.dual


@pytest.mark.parametrize("policy", ["mgf", "mgf-static", "plan"])
def test_many_different_tasks_stay_near_the_bound(policy):
    problem = varied(0, sources=20, tasks=4, ages=16, horizon=30, widest=3)
    result = solve(problem, policy, work_limit=300)
    assert all(oracles.fits(problem, chosen) for chosen in result.schedule)
    assert result.gap < 0.01


@pytest.mark.parametrize("discount", [0.5, 0.999])
def test_a_long_horizon_is_scheduled_well_to_its_end(discount):
    tasks = [replace(LINEAR, weight=weight) for weight in (1, 1, 4, 9)]
    problem = Problem([Source(tasks[:2], 1), Source(tasks[2:], 1)], 1, discount, horizon=700)
    results = compare(problem, ["mgf", "mgf-static", "maf"])
    late = {
        name: np.mean([oracles.slot_cost(problem, ages) for ages in result.ages[0, 600:680]])
        for name, result in results.items()
    }
    assert max(late["mgf"], late["mgf-static"]) < 0.95 * late["maf"]


def test_mgf_says_when_the_work_limit_spaces_out_its_prices(caplog):
    problem = varied(0, sources=20, horizon=100)
    with caplog.at_level(logging.WARNING):
        result = solve(problem, "mgf", work_limit=1)
    assert "work_limit" in caplog.text
    assert result.gap < 0.05


@pytest.mark.parametrize("policy", POLICIES)
def test_results_repeat_and_do_not_depend_on_the_other_policies(policy):
    problem = varied(4)
    alone = solve(problem, policy, seed=3, work_limit=50)
    among = compare(problem, POLICIES[::-1], seed=3, work_limit=50)[policy]
    assert (alone.schedule, alone.cost) == (among.schedule, among.cost)
    assert len(alone.costs) == (20 if policy == "random" else 1)


def test_one_lossy_task_matches_its_closed_form():
    problem = Problem([Source([Task([0, 1], delivery=0.7)], 1)], 1, discount=0.9, horizon=20)
    expected = 0.3 * sum(0.9**slot for slot in range(1, 20))
    result = solve(problem, "mgf-static", runs=300)
    assert result.lower_bound == pytest.approx(expected, rel=1e-9)
    assert result.cost == pytest.approx(expected, abs=3.5 * result.stderr)
    variance = 0.21 * sum(0.81**slot for slot in range(1, 20))
    assert result.stderr == pytest.approx((variance / 300) ** 0.5, rel=0.15)


@pytest.mark.parametrize("policy", ADAPTIVE)
def test_lossy_runs_are_consistent(policy):
    problem = varied(5, lossy=True)
    result = solve(problem, policy, runs=4)
    assert result.ages.shape == (4, 15, 12)
    assert result.costs == pytest.approx([oracles.cost_of(problem, run) for run in result.ages])
    assert len(set(result.costs)) == 4
    ages = result.ages[0].tolist()
    for chosen, now, then in zip(result.schedule, ages, ages[1:], strict=False):
        assert oracles.fits(problem, chosen)
        arrived = [task for task in chosen if then[task] == 1]
        assert tuple(then) == oracles.next_ages(problem, now, arrived)


def test_mgf_is_near_the_best_lossy_policy():
    problem = varied(6, sources=2, tasks=2, ages=5, horizon=8, lossy=True)
    result = solve(problem, "mgf", runs=100)
    assert result.cost == pytest.approx(oracles.optimum(problem), abs=3.5 * result.stderr)


def test_policies_meet_the_same_losses_and_seeds_change_them():
    problem = Problem([Source([replace(LINEAR, delivery=0.5)] * 3, 3)], 3, 0.9, 20)
    results = compare(problem, ["maf", "random", "mgf"], runs=3)
    assert all(np.array_equal(result.ages, results["maf"].ages) for result in results.values())
    assert not np.array_equal(solve(problem, "maf", runs=3, seed=1).ages, results["maf"].ages)


def test_plan_says_that_it_does_not_apply_to_lossy_links():
    with pytest.raises(NotApplicable, match="delivery"):
        solve(varied(0, lossy=True), "plan")
