import os
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.mode_systems import system
from scheduler import (
    POLICIES,
    Mode,
    OnlineScheduler,
    PolicyError,
    Problem,
    ProblemError,
    Source,
    Task,
    compare,
    lower_bound,
    solve,
)
from scheduler.environment import SchedulingEnv
from scheduler.modes.policies import ModePolicies
from scheduler.options import Options
from scheduler.policies import records
from scheduler.simulation.results import result_of
from tests.scheduler import mode_oracles as oracle

REFERENCE = Path(os.environ.get("AOI_REFERENCE_DATA", "missing"))
RISING = range(1, 31)


def alone(tasks, channels=1, **timing):
    sources = [Source([task], 1) for task in tasks]
    return Problem(sources, channels, **(timing or {"objective": "average"}))


def applicable(problem):
    return [name for name in POLICIES if name != "plan" or not problem.lossy]


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_best_is_the_exhaustive_optimum_and_no_bound_is_above_it(seed, lossy):
    problem = oracle.small_system(seed, lossy, horizon=6)
    optimum, best = oracle.optimum(problem), solve(problem, "best", runs=2)
    assert best.cost == pytest.approx(optimum, rel=1e-9)
    assert optimum - 1e-8 <= best.lower_bound <= optimum
    assert max(lower_bound(problem, work_limit=1), lower_bound(problem)) <= optimum


@pytest.mark.parametrize("seed", range(4))
def test_the_average_optimum_is_that_of_the_linear_program(seed):
    problem = oracle.small_system(seed, lossy=seed % 2, tasks=2, average=True)
    optimum, best = oracle.average_optimum(problem), solve(problem, "best", runs=1, slots=100)
    assert best.cost == pytest.approx(optimum, rel=1e-6)
    assert max(best.lower_bound, lower_bound(problem)) <= optimum + 1e-9


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("average", [False, True])
def test_no_policy_breaks_a_budget_in_any_slot(average, lossy):
    problem = system(7, 1, average, lossy)
    problem = problem if average else replace(problem, horizon=45)
    slots = 100 if average else None
    for result in compare(problem, applicable(problem), runs=1, work_limit=5, slots=slots).values():
        assert oracle.updates_of(result) and oracle.fits(problem, oracle.updates_of(result))
        if not lossy and not average:
            errors, ages = oracle.replay(problem, result)
            costs = (errors * [task.weight for task in problem.tasks]).mean(axis=1)
            assert result.cost == pytest.approx(costs @ problem.discount ** np.arange(45))
            assert result.cost >= result.lower_bound
            assert [task.error for task in result.per_task] == pytest.approx(errors.mean(axis=0))
            assert [task.oldest for task in result.per_task] == ages.max(axis=0).tolist()


@pytest.mark.parametrize("timing", [{"discount": 0.9, "horizon": 40}, {}])
def test_the_general_model_agrees_with_the_fast_kernels(timing):
    chance = np.random.default_rng(0)
    tasks = [
        Task(np.cumsum(chance.random(8)), 1 + at, 1 + at % 2, 1 + at % 3, 0.9, delay=at % 2)
        for at in range(6)
    ]
    problem = replace(
        alone(tasks, 3, **timing), sources=[Source(tasks[:4], 1), Source(tasks[4:], 2)]
    )
    slots = None if timing else 60
    general = ModePolicies(problem, Options(slots=slots))
    assert general.bound(tight=False) == pytest.approx(lower_bound(problem), rel=3e-4)
    for name, fast in compare(problem, ["maf", "mief", "random"], runs=2, slots=slots).items():
        slow = result_of(
            problem, general.dynamics, name, general.choose(name), seed=0, runs=2, began=0
        )
        assert slow.schedule == fast.schedule and slow.costs == pytest.approx(fast.costs)
        assert (slow.ages == fast.ages).all()
        for one, other in zip(slow.per_task, fast.per_task, strict=True):
            assert (one.error, one.oldest) == pytest.approx((other.error, other.oldest))


@pytest.mark.skipif(not REFERENCE.is_dir(), reason="needs AOI_REFERENCE_DATA")
@pytest.mark.parametrize(
    ("tenths", "cost"),
    list(
        enumerate([1.0978e-7, 7.9752e-7, 6.197e-5, 1.9751e-4, 8.4143e-4, 4.1912e-3, 8.8841e-3], 1)
    ),
)
def test_the_feature_length_table(tenths, cost):
    table = np.loadtxt(REFERENCE / "feature-length/csi-errors.csv", delimiter=",", skiprows=1)
    modes = [Mode(table[:, size], slots=-(-tenths * size // 10)) for size in range(1, 11)]
    problem = alone([Task(modes=modes)])
    for result in compare(problem, ["best", "mgf"], slots=200).values():
        assert result.cost == pytest.approx(cost, rel=1e-3)
    assert 0.999 * cost < lower_bound(problem) <= result.cost


def test_long_updates_on_a_link_of_many_channels_meet_the_closed_form():
    # Three cameras take turns, so each age runs from 200 to 799.
    for unit in (1, 10**8):
        camera = Task(range(1, 901), channels=7 * unit, slots=200)
        result = solve(alone([camera] * 3, 10 * unit), "mgf-static", slots=3600)
        assert result.cost == pytest.approx(499.5) and 0 <= result.gap < 1e-3
        assert {(task.updates_per_slot, task.oldest) for task in result.per_task} == {
            (1 / 600, 799)
        }


def test_narrow_updates_do_not_keep_a_wide_one_out():
    narrow = [Task(RISING, slots=slots) for slots in (2, 3, 5, 7)]
    problem = alone([*narrow, Task(RISING, weight=3, channels=4, slots=2)], channels=4)
    results = compare(problem, ["mgf-static", "maf"], slots=400)
    assert results["mgf-static"].per_task[4].oldest < 20
    assert results["mgf-static"].cost < results["maf"].cost


def test_planning_beats_the_greedy_rule():
    problem = replace(system(12, 0, average=False, lossy=False), horizon=60)
    results = compare(problem, ["plan", "mgf-static"], work_limit=100)
    assert "negotiated" in results["plan"].method
    assert results["plan"].lower_bound <= results["plan"].cost < results["mgf-static"].cost


def test_starved_tasks_are_named_with_the_cause():
    result = solve(alone([Task(RISING)] * 40, discount=0.9, horizon=200), "mgf-static")
    never = set(range(40)) - {task for sent in result.schedule for task in sent}
    assert never and never <= result.starved.keys()
    assert all("stops growing at age 30" in cause for cause in result.starved.values())
    assert all(result.per_task[task].oldest == 200 for task in never)
    assert pickle.loads(pickle.dumps(result)).starved == result.starved

    tasks = [Task(RISING), Task(RISING, channels=2), Task(RISING, delivery=0), Task([3, 3])]
    starved = solve(alone(tasks, discount=0.9, horizon=9), "maf").starved
    assert starved.keys() == {1, 2} and "channels" in starved[1] and "delivery" in starved[2]


@pytest.mark.parametrize("policy", ["mgf-static", "mief", "random"])
@pytest.mark.parametrize(
    ("promises", "slots"), [([40] * 40, 1), ([2, 4, 4], 1), ([3, 4, 5, None], 1), ([11] * 3, 3)]
)
def test_promises_that_can_be_kept_are(promises, slots, policy):
    tasks = [
        Task(RISING, 1 + 5 * (at % 3), slots=slots, max_age=p) for at, p in enumerate(promises)
    ]
    result = solve(alone(tasks, discount=0.95, horizon=100), policy, runs=1, work_limit=20)
    _, ages = oracle.replay(alone(tasks), result)
    assert (ages.max(axis=0) <= [promise or 100 for promise in promises]).all()
    assert not any(task.late for task in result.per_task)


def test_a_promise_that_cannot_be_kept_is_reported(caplog):
    problem = alone([Task(RISING, max_age=2)] * 3, discount=1, horizon=20)
    for result in compare(problem, ["best", "mgf", "maf"], work_limit=100).values():
        _, ages = oracle.replay(problem, result)
        assert [task.late for task in result.per_task] == (ages > 2).mean(axis=0).tolist()
        late = np.flatnonzero((ages > 2).any(axis=0))
        warning = f"{result.policy} broke the promise of {len(late)} of 3 tasks. The first is task"
        assert f"{warning} {late[0]}, with a max_age of 2" in caplog.messages


def test_own_and_online_policies_are_warned_of_a_broken_promise_once(caplog):
    problem = alone([Task([1, 2], max_age=4)], discount=1, horizon=9)
    solve(problem, "maf")
    assert not caplog.messages
    solve(problem, lambda ages: [])
    online = OnlineScheduler(problem, "maf")
    for age in range(1, 9):
        online.decide([age], channels=0)
        assert len(caplog.messages) == 1 + (age > 4)


@pytest.mark.parametrize("timing", [{}, {"discount": 0.9, "horizon": 20_000}])
@pytest.mark.parametrize("start", [solve, SchedulingEnv])
@pytest.mark.parametrize(
    "task", [Task(modes=[Mode([1, 2], 10_000)] * 32), Task([1, 2], max_age=9_999)]
)
def test_long_updates_and_promises_count_against_the_limits(task, start, timing):
    with pytest.raises(ProblemError, match="above the limit"):
        start(alone([task] * 1000, **timing))


@pytest.mark.parametrize("start", [lower_bound, OnlineScheduler])
def test_long_updates_count_against_the_limits_where_no_run_is_made(start):
    with pytest.raises(ProblemError, match=r"the longest update is 320,000,000, above the limit"):
        start(alone([Task(modes=[Mode([1, 2], 10_000)] * 32)] * 1000))


def test_the_environment_warns_of_a_broken_promise_once(caplog):
    environment = SchedulingEnv(alone([Task([1, 2], max_age=2)], discount=1, horizon=4))
    for action, warnings in [(1, 0), (0, 1), (0, 1)]:
        environment.reset()
        for _ in range(4):
            environment.step([action])
        assert len(caplog.messages) == warnings


@pytest.mark.parametrize("slots", [1, 3])
def test_a_new_policy_is_one_record_for_one_slot_and_for_modes(slots, monkeypatch):
    # The noise never outweighs a slot of age, so it only breaks ties.
    noisy = records.PolicyRecord(lambda ages, _, rng: ages + rng.random(len(ages)) / 2, draws=True)
    monkeypatch.setitem(records.RECORDS, "noisy", noisy)
    monkeypatch.setattr(records, "POLICIES", (*POLICIES, "noisy"))
    problem = alone([Task(RISING, slots=slots)] * 4)
    result = solve(problem, "noisy", runs=3, slots=120)
    # Four tasks take turns, so each age runs from `slots` to 5 * `slots` − 1.
    assert result.costs == pytest.approx([(6 * slots - 1) / 2] * 3)
    assert OnlineScheduler(problem, "noisy").decide([2, 9, 5, 1]) == [1]


def test_best_pays_for_a_promise_and_the_bound_does_not():
    free = [Task(RISING, weight=100), Task(RISING)]
    timing = {"discount": 1, "horizon": 8}
    kept = solve(alone([free[0], replace(free[1], max_age=3)], **timing), "best")
    assert kept.per_task[1].oldest == 3
    assert kept.cost > kept.lower_bound == pytest.approx(oracle.optimum(alone(free, **timing)))


@pytest.mark.parametrize("policy", ["best", "mgf", "maf"])
def test_online_decisions_are_those_of_a_run(policy):
    problem = oracle.small_system(1, lossy=True, tasks=2, average=True)
    result, online = solve(problem, policy, runs=1, slots=80), OnlineScheduler(problem, policy)
    decided = [online.decide_modes(ages) for ages in result.ages[0]]
    assert [list(each) for each in decided] == result.schedule
    assert [list(each.values()) for each in decided] == result.schedule_modes


def test_own_policies_and_the_environment():
    def last_mode(ages, room):
        return {task: "mode 1" for task in range(len(ages)) if room.take(task, 1)}

    def released(ages, problem):
        return [at for at, task in enumerate(problem.tasks) if task.curve[ages[at] - 1] > -9]

    problem = oracle.small_system(0, lossy=True, horizon=30)
    results = compare(problem, [last_mode, released], runs=1)
    for result, modes in zip(results.values(), ({1}, {0}), strict=True):
        updates = oracle.updates_of(result)
        assert oracle.fits(problem, updates) and {mode for _, mode, _ in updates} == modes

    environment = SchedulingEnv(problem, strict=True)
    environment.reset(seed=0)
    for sent in results["last_mode"].schedule:
        seen, *_, info = environment.step([2 * (task in sent) for task in range(3)])
        assert seen in environment.observation_space
    assert info["cost"] == results["last_mode"].costs[0]


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({0: 0}, "slot 1: .* task 0, but its last update is still under way"),
        ({0: 0, 1: 0}, "slot 0: .* needs 1 of the channels in slot 2 of its update, with 0 free"),
        ({0: "fine"}, "mode 'fine' for task 0"),
    ],
)
def test_a_policy_that_sees_the_room_is_held_to_it(choice, cause):
    problem = alone([Task(modes=[Mode(RISING, 2, channels=[0, 1])])] * 2)
    with pytest.raises(PolicyError, match=cause):
        solve(problem, lambda ages, room: choice)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Mode(RISING, 3, channels=[1, 1]), "channels is a list of 2, but its slots is 3"),
        (lambda: Mode(RISING, slots=10_001), "slots must be from 1 to 10,000"),
        (lambda: Task(RISING, modes=[Mode(RISING)]), "with modes has no curve"),
        (lambda: Task(modes=[Mode(RISING, name="a")] * 2), "named 'a'"),
        (lambda: Task(modes=[Mode(RISING)] * 33), "modes is above the limit of 32"),
        (lambda: alone([Task(modes=[Mode(RISING, channels=2, name="raw")])]), "'raw' of task 0"),
        (
            lambda: solve(
                alone([Task(modes=[Mode([1], 9000)] * 32, weight=w) for w in (1, 2, 3)]), slots=100
            ),
            "modes² × ages",
        ),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(ProblemError, match=cause):
        build()
