from dataclasses import replace

import numpy as np
import pytest

from pipeline.capacity.link import Link
from pipeline.evaluation.records import FeatureCost
from pipeline.evaluation.systems import SweepSystem, figure_cost
from pipeline.replay.engine import CameraGroup, ClosedLoop
from pipeline.replay.starts import PooledLosses, RecordedLosses, pool, replay
from pipeline.replay.trace import Trace
from pipeline.stages.steps.replay import disagreements
from scheduler import solve
from tests.replay.systems import recorded

AGES, STRIDE = 6, 2
SYSTEM = SweepSystem(
    sources=3,
    tasks=2,
    channels=2,
    compute=1,
    curves=["segmentation", "traffic"],
    priority=[[1, 2]],
    priority_weight=1,
    other_weight=0.3,
    discount=0.9,
    horizon=12,
)
CURVES = {"segmentation": np.arange(1.0, AGES + 1), "traffic": np.arange(1.0, AGES + 1) ** 2 / 4}


def noisy_video(seed, frames):
    rng = np.random.default_rng(seed)
    return {task: p[:, None] * rng.exponential(size=(AGES, frames)) for task, p in CURVES.items()}


def run(system, footage, policies=("mgf", "maf", "random")):
    rows = replay(
        system, footage, policies, baseline="maf", stride=STRIDE, resamples=200, seed=0, runs=4
    )
    return {(row.policy, row.quantity): row for row in rows}


def walk(problem, schedule, videos, start):
    """Play the schedule slot by slot. `videos` holds what each source watches."""
    ages, cost = [1] * len(problem.tasks), 0.0
    for slot, sent in enumerate(schedule[:-1]):
        ages = [1 if task in sent else min(age + 1, AGES) for task, age in enumerate(ages)]
        for number, task in enumerate(problem.tasks):
            losses = videos[number // 2][SYSTEM.curves[number % 2]]
            loss = losses[ages[number] - 1, start + (slot + 1) * STRIDE]
            cost += problem.discount**slot * task.weight * loss / len(ages)
    return cost


@pytest.mark.parametrize("policy", ["mgf", "maf"])
def test_replay_is_the_mean_of_walking_the_schedule_from_every_start(policy):
    videos = [noisy_video(0, 60), noisy_video(1, 75)]
    problem = SYSTEM.problem([CURVES])
    schedule = solve(problem, policy).schedule
    costs = [
        walk(problem, schedule, [video] * 3, start)
        for video in videos
        for start in range(video["traffic"].shape[1] - 11 * STRIDE)
    ]
    total = run(SYSTEM, [PooledLosses(CURVES, videos)])[policy, "total"]
    assert total.replayed == pytest.approx(np.mean(costs))
    assert total.starts == len(costs)
    assert total.low < total.replayed < total.high


def test_it_is_what_the_closed_loop_gives_from_each_start_in_turn():
    video, problem, costs = noisy_video(0, 60), SYSTEM.problem([CURVES]), []
    pairs = [recorded(video[task], 1, task=task) for task in SYSTEM.curves]
    footage = {way: replace(each, stride=STRIDE) for way, each in pairs}
    groups = [CameraGroup([way], 1) for way, _ in pairs] * SYSTEM.sources
    weights, schedule = SYSTEM.weights(), solve(problem, "mgf").schedule
    for start in range(60 - 11 * STRIDE):
        link, places = Link(1e6, slot_seconds=1), np.full((len(groups), 1), start)
        loop = ClosedLoop(groups, footage.get, link, Trace.steady(1e6), 12, 1, places=places)
        for slot, sent in enumerate([range(len(groups)), *schedule[:-1]], -1):
            loop.send(np.array(sent, int), np.full(len(sent), float(slot)))
        errors = np.array([row.by_second[1:12] for row in loop.finish()])
        costs.append(weights @ errors @ SYSTEM.discount ** np.arange(11) / len(groups))
    total = run(SYSTEM, [PooledLosses(CURVES, [video])])["mgf", "total"]
    assert total.replayed == pytest.approx(np.mean(costs))


def test_each_source_replays_its_own_video():
    videos = [noisy_video(0, 60), {task: 5 * x for task, x in noisy_video(1, 60).items()}]
    tables = [CURVES, {task: 5 * curve for task, curve in CURVES.items()}]
    problem = SYSTEM.problem(tables)
    schedule = solve(problem, "mgf").schedule
    costs = [walk(problem, schedule, [*videos, videos[0]], start) for start in range(60 - 22)]
    rows = run(SYSTEM, [PooledLosses(t, [video]) for t, video in zip(tables, videos, strict=True)])
    assert rows["mgf", "total"].replayed == pytest.approx(np.mean(costs))


@pytest.mark.parametrize("delivery", [1.0, 0.6])
def test_footage_that_keeps_to_its_curves_costs_what_they_predict(delivery):
    system = replace(SYSTEM, delivery=delivery)
    steady = {task: np.tile(curve[:, None], 80) for task, curve in CURVES.items()}
    rows = run(system, [PooledLosses(CURVES, [steady])])
    problem = system.problem([CURVES])
    expected = {p: figure_cost(problem, solve(problem, p, runs=4).cost) for p, _ in rows}
    for policy, cost in expected.items():
        assert rows[policy, "total"][2:4] == pytest.approx((cost, cost))
        assert rows[policy, "saving"].replayed == pytest.approx(expected["maf"] - cost, abs=1e-9)


def test_a_change_in_the_footage_shows_in_the_task_that_it_hits():
    video = noisy_video(0, 2000)
    video["traffic"] *= 3
    rows = run(SYSTEM, [PooledLosses(CURVES, [video])])
    changed, steady = rows["mgf", "traffic"], rows["mgf", "segmentation"]
    assert changed.replayed == pytest.approx(3 * changed.predicted, rel=0.1)
    assert changed.predicted < changed.low
    assert steady.replayed == pytest.approx(steady.predicted, rel=0.1)


@pytest.mark.parametrize("factor", [1, 2.3])
def test_a_replay_far_from_its_prediction_is_warned_of(factor):
    video = {task: factor * losses for task, losses in noisy_video(0, 500).items()}
    warnings = disagreements(list(run(SYSTEM, [PooledLosses(CURVES, [video])]).values()))
    assert ["The scene changes too much" in each for each in warnings] == [True] * (factor > 1)


def test_a_short_period_shortens_the_schedule():
    assert run(SYSTEM, [PooledLosses(CURVES, [noisy_video(0, 21)])])["mgf", "total"].slots == 5


def test_planning_curves_do_not_see_the_held_out_period():
    def recording(level, frames):
        masks = np.full((2, frames + 10), 1e6)
        masks[:, :frames] = level
        masks[1, 0] = np.nan
        counts = np.full((2, 10), 1e6)
        return RecordedLosses.split(masks, counts, np.full(2, level), np.full(2, frames), frames)

    footage = pool([recording(1.0, 30), recording(5.0, 10)])
    assert footage.planning["segmentation"] == pytest.approx([80 / 40, 74 / 38])
    assert footage.planning["traffic"] == pytest.approx([2, 2])
    assert footage.frames() == [10, 10]


@pytest.mark.parametrize(("size", "need"), [(None, 1), (1000, 1), (999, 2), (100, 10), (1, 1000)])
def test_a_channel_size_sets_the_channels_of_the_largest_update(size, need):
    assert FeatureCost("traffic", "fp32", 400.0, 1000, 0.0).channels(size) == need


def test_the_average_objective_replays_the_steady_state():
    system = replace(SYSTEM, objective="average", horizon=13)
    steady = {task: np.tile(curve[:, None], 80) for task, curve in CURVES.items()}
    total = run(system, [PooledLosses(CURVES, [steady])])["maf", "total"]
    # Six tasks take turns on two channels, so each spends a third of its time at ages 1, 2 and 3.
    tasks = system.problem([CURVES]).tasks
    expected = np.mean([task.weight * np.mean(task.curve[:3]) for task in tasks])
    assert (total.predicted, total.replayed) == pytest.approx((expected, expected))
