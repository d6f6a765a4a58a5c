import numpy as np
import pytest

from scheduler import POLICIES, Problem, Source, Task, lower_bound, solve
from scheduler.model.one_slot import System
from scheduler.one_slot.bounds.batches import benefits
from scheduler.one_slot.bounds.dual import edge_values, evaluate, fill_values
from scheduler.one_slot.market import Market
from tests.scheduler import oracles
from tests.scheduler.systems import small, varied


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_bound_meets_the_linear_program(seed, lossy):
    problem = varied(seed, lossy=lossy, discount=[0.7, 0.9, 1][seed % 3])
    expected = oracles.linear_program(problem)
    assert expected * (1 - 1e-5) <= lower_bound(problem) <= expected * (1 + 1e-7)


def test_sharing_prices_among_alike_sources_loses_nothing():
    base = varied(0, sources=2)
    first, second = base.sources
    aged = Source([Task(t.curve, t.weight, t.channels, age=1) for t in first.tasks], first.compute)
    richer = Source(first.tasks, compute=2)
    problem = Problem([first, second, first, aged, richer, second], 6, 0.9, 12)
    assert lower_bound(problem) == pytest.approx(oracles.linear_program(problem), rel=1e-5)


def test_bound_holds_where_late_slots_share_one_price():
    problem = varied(0, sources=2, horizon=40, discount=0.5)
    assert lower_bound(problem) == pytest.approx(oracles.linear_program(problem), rel=1e-4)


def test_bound_is_below_the_best_lossy_policy():
    for seed in range(40):
        problem = small(seed, lossy=True)
        assert lower_bound(problem) <= oracles.optimum(problem)


def test_bound_holds_with_the_least_work():
    problem = varied(1)
    assert lower_bound(problem, work_limit=1) <= oracles.linear_program(problem)


def test_every_policy_reports_the_same_bound():
    problem = varied(2)
    bounds = {policy: solve(problem, policy, work_limit=50).lower_bound for policy in POLICIES}
    assert bounds.pop("best") >= lower_bound(problem, work_limit=50, tight=True)
    assert set(bounds.values()) == {lower_bound(problem, work_limit=50)}


def priced(columns):
    system = System.of(varied(3, lossy=True))
    grouping = Market(system).group(system.start, system.horizon - 1)
    shape = (len(grouping.relaxation.budget), columns)
    return system, grouping, np.random.default_rng(0).uniform(0, 0.05, shape)


@pytest.mark.parametrize("columns", [1, 5, 14])
def test_gradient_matches_finite_differences(columns):
    _, grouping, prices = priced(columns)
    slope, unused = np.empty_like(prices), np.empty_like(prices)
    evaluate(grouping.relaxation, prices, 0.02, slope)
    for index in np.ndindex(prices.shape):
        nudge = np.zeros_like(prices)
        nudge[index] = 1e-7
        high = evaluate(grouping.relaxation, prices + nudge, 0.02, unused)
        low = evaluate(grouping.relaxation, prices - nudge, 0.02, unused)
        assert slope[index] == pytest.approx((high - low) / 2e-7, abs=1e-4)


def test_benefits_rebuilt_from_edges_match_the_full_table():
    system, grouping, prices = priced(14)
    relaxation, classes = grouping.relaxation, grouping.classes
    edges = np.empty((len(relaxation.kind), 14, 2))
    values = np.empty((15, len(relaxation.kind), system.costs.shape[1]))
    edge_values(relaxation, prices, 0.02, edges)
    fill_values(relaxation, prices, 0.02, values)
    rng, ages = np.random.default_rng(0), system.start
    for slot in range(14):
        saved = values[slot + 1, classes, system.older(ages)] - values[slot + 1, classes, 0]
        found = benefits(relaxation, prices, 0.02, edges, slot, classes, ages)
        assert found == pytest.approx(0.9 * system.delivery * saved, abs=1e-12)
        ages = np.where(rng.random(len(ages)) < 0.3, 0, system.older(ages))
