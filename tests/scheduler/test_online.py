import pickle
from dataclasses import replace

import numpy as np
import pytest

from scheduler import (
    POLICIES,
    Mode,
    NotApplicable,
    OnlineScheduler,
    PolicyError,
    Problem,
    ProblemError,
    Source,
    Task,
    solve,
)
from tests.scheduler import oracles
from tests.scheduler.systems import varied


def drive(problem, scheduler, slots, ages=None):
    """The ages that result from following the scheduler, checking each decision's budgets."""
    history = [ages or oracles.first_ages(problem)]
    for _ in range(slots - 1):
        chosen = scheduler.decide(history[-1])
        assert oracles.fits(problem, chosen)
        history.append(oracles.next_ages(problem, history[-1], chosen))
    return history


def mean_cost(problem, history):
    return np.mean([oracles.slot_cost(problem, ages) for ages in history])


@pytest.mark.parametrize("policy", ["maf", "mief", "random"])
def test_baselines_decide_as_in_a_simulation(policy):
    problem = varied(0)
    history = drive(problem, OnlineScheduler(problem, policy, seed=4), problem.horizon)
    assert np.array_equal(history, solve(problem, policy, seed=4).ages[0])


@pytest.mark.parametrize("horizon", [1, 15])
@pytest.mark.parametrize("policy", ["mgf", "mgf-static", "mgf-flat"])
def test_decisions_stay_good_long_past_the_horizon(policy, horizon):
    problem = varied(1, sources=6, horizon=horizon)
    late = drive(problem, OnlineScheduler(problem, policy), 300)[200:]
    planned = solve(replace(problem, horizon=150), "mgf").ages[0, 30:130]
    assert mean_cost(problem, late) < 1.02 * mean_cost(problem, planned)


def test_mgf_recovers_from_an_outage():
    problem = varied(2, sources=6, ages=30, horizon=60)
    scheduler = OnlineScheduler(problem)
    drive(problem, scheduler, 50)
    stale = tuple(len(task.curve) for task in problem.tasks)
    sources = [Source([replace(t, age=99) for t in s.tasks], s.compute) for s in problem.sources]
    cost = oracles.cost_of(problem, drive(problem, scheduler, 60, stale))
    assert cost < 1.01 * solve(replace(problem, sources=sources), "mgf").cost


@pytest.mark.parametrize("policy", ["mgf", "mgf-static", "mgf-flat"])
def test_the_first_call_may_give_any_ages(policy):
    problem = Problem([Source([Task(np.arange(200.0) ** 2)] * 3, 1)], 1, 0.9, 10)
    assert OnlineScheduler(problem, policy).decide([2, 150, 1]) == [1]
    assert OnlineScheduler(problem, policy).decide(np.array([2, 1, 1e12])) == [2]


def test_nothing_is_sent_without_channels():
    assert OnlineScheduler(Problem([Source([Task([1, 2])], 1)], 0, 0.9, 5)).decide([2]) == []


@pytest.mark.parametrize(
    "ages", [[1], [1, 1, 1], [0, 1], [1, -2], [1.5, 1], [np.nan, 1], ["1", "2"], [[1], 2], None]
)
def test_bad_ages_are_refused_and_the_scheduler_carries_on(ages):
    scheduler = OnlineScheduler(Problem([Source([Task([1, 2, 4])] * 2, 1)], 1, 0.9, 5))
    with pytest.raises(ProblemError, match="ages must be 2 whole numbers"):
        scheduler.decide(ages)
    assert scheduler.decide([1, 2]) == [1]


def test_plan_is_not_an_online_policy():
    with pytest.raises(NotApplicable, match="mgf"):
        OnlineScheduler(varied(0), "plan")


def everyone(ages):
    return range(len(ages))


def with_room(ages, room):
    return [task for task in np.argsort(-ages) if room.take(task)]


def cameras(slots, channels=3):
    tasks = [Task(np.arange(1, 6) * (at + 1), channels=1 + at % 2, slots=slots) for at in range(4)]
    return Problem([Source([task], 1) for task in tasks], channels, objective="average")


ONLINE = [policy for policy in POLICIES if policy != "plan"]


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("policy", [*ONLINE, everyone, with_room])
def test_new_updates_keep_to_the_free_channels_and_pass_over_busy_tasks(policy, slots):
    problem, rng = cameras(slots), np.random.default_rng(0)
    online = OnlineScheduler(problem, policy, work_limit=20)
    for _ in range(40):
        free, busy = int(rng.integers(8)), rng.random(4) < 0.3
        sent = online.decide(rng.integers(1, 9, 4), channels=free, busy=busy)
        assert sum(problem.tasks[task].channels for task in sent) <= free and not busy[sent].any()
    idle = np.zeros(4, bool)
    assert online.decide([5] * 4, channels=6, busy=idle) == [0, 1, 2, 3]
    assert online.decide([5] * 4, channels=0, busy=idle) == []


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("policy", [*ONLINE, with_room])
def test_a_steady_link_changes_no_decision(policy, slots):
    problem = cameras(slots)
    plain, told = (OnlineScheduler(problem, policy, work_limit=20) for _ in range(2))
    ages, left, widths = np.ones(4, int), np.zeros(4, int), np.array([1, 2, 1, 2])
    for _ in range(30):
        sent = plain.decide(ages)
        assert told.decide(ages, channels=3 - widths[left > 0].sum(), busy=left > 0) == sent
        left[sent] = slots
        ages, left = np.where(left == 1, slots, ages + 1), np.maximum(left - 1, 0)


def test_a_scheduler_can_be_pickled_and_carries_on():
    online = OnlineScheduler(cameras(1), "mgf")
    assert pickle.loads(pickle.dumps(online)).decide([1, 2, 3, 4]) == online.decide([1, 2, 3, 4])


def test_an_update_that_comes_late_is_still_known_to_be_held():
    seen = []

    def second_mode(ages, room, slot):
        seen.append((int(room.held[0]), int(room.left[0])))
        return {} if slot else {0: 1}

    task = Task(modes=[Mode([1, 2]), Mode([0, 1], slots=2)])
    online = OnlineScheduler(Problem([Source([task], 1)], 1, objective="average"), second_mode)
    for age, busy in [(3, False), (4, True), (5, True), (6, True), (4, False)]:
        online.decide([age], busy=[busy])
    assert seen == [(0, 0), (0, 1), (0, 1), (0, 1), (1, 0)]


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize(
    ("choice", "sent"),
    [([3, 1, 2, 0], [2, 3]), ({1: 0, 3: 0, 2: 0}, [1, 2]), ([True] * 4, [0, 1]), ([], [])],
)
def test_on_a_changing_link_the_tasks_listed_first_get_the_room(choice, sent, slots):
    online = OnlineScheduler(cameras(slots), lambda ages: choice)
    assert online.decide([1] * 4, channels=3) == sent


def test_a_policy_that_sees_the_free_channels_is_held_to_them():
    with pytest.raises(PolicyError, match="with 0 free"):
        OnlineScheduler(cameras(1), lambda ages, room: [0]).decide([1] * 4, channels=0)


@pytest.mark.parametrize(
    "link", [{"channels": -1}, {"channels": 1.5}, {"busy": [True]}, {"busy": [0, 1, 2, 3]}]
)
def test_a_bad_account_of_the_link_is_refused(link):
    with pytest.raises(ProblemError, match=next(iter(link))):
        OnlineScheduler(cameras(1), "maf").decide([1] * 4, **link)
