"""The planner and its bound, against closed forms, a simulation and exhaustive search."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import lfilter

from pipeline.capacity.answer import solve
from pipeline.capacity.bound import most_cameras
from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve
from pipeline.replay.check import HeldOut, check
from pipeline.study.ways.planned import halfway

AGES = np.arange(1, 101)
RISING = 100 * (1 - np.exp(-AGES / 25))
SLOT = 0.1


def way(error, size, mode="only", task="t", video="all", compute=0.0):
    error = np.asarray(error, float)
    curve = Curve(error, error - 1, error + 1, np.full(len(error), 1000))
    return MeasuredWay(task, video, mode, curve, np.atleast_1d(size).astype(float), compute)


def planner(ways, bytes_per_slot, **link):
    tree = {}
    for each in ways:
        tree.setdefault(each.task, {}).setdefault(each.video, {})[each.mode] = each
    return Planner(tree, Link(8 * bytes_per_slot / SLOT, SLOT, **link))


@pytest.mark.parametrize("per_slot", [1, 3, 10, 4321])
@pytest.mark.parametrize("period", [1, 7, 40])
@pytest.mark.parametrize("delay", [0, 2])
def test_many_updates_in_a_slot(per_slot, period, delay):
    error = RISING[delay : delay + period].mean()
    link = planner([way(RISING, 700)], 700 * per_slot, delay=delay * SLOT)
    answer = solve(link, {"t": error})
    assert answer.cameras == answer.most_cameras == per_slot * period
    (send,) = answer.sends
    assert (send.per_second, send.error) == pytest.approx((1 / (period * SLOT), error))
    assert answer.meets_targets and not answer.notes


@pytest.mark.parametrize(("slots", "cameras"), [(2, 1), (3, 4), (7, 11), (33, 2)])
def test_one_update_over_many_slots(slots, cameras):
    error = RISING[slots - 1 : slots - 1 + cameras * slots].mean()
    link = planner([way(RISING, 500 * slots)], 500)
    for target, expected in ((error, cameras), (error - 1e-3, cameras - 1)):
        answer = solve(link, {"t": target})
        assert answer.cameras == answer.most_cameras == expected
    assert solve(link, {}, cameras).sends[0].error == pytest.approx(error)


def test_a_dip_in_a_flat_curve_is_doubted_and_never_suggested():
    dipping = way([90.5, 93, 91, 88, 88, 91, 92, 91], 500)
    assert halfway({"only": dipping}) is None
    assert halfway({"only": way([20, 10, 40, 60], 500)}) == 40
    answer = solve(planner([dipping], 5000), {"t": 90}, 1)
    assert any("dips with age" in note for note in answer.notes)


def simulate(queue, link, rng):
    """Each camera's mean error, slot by slot, with the queue's turns sent one after another."""
    ways = [each for each, count in queue.cameras.items() for _ in range(count)]
    rounds = 4000 if link.delivery < 1 else 600
    arrivals, free = [[] for _ in ways], 0.0
    lengths = {each: link.slots_to_send(each) / queue.share for each in queue.cameras}
    for turn in range(rounds * len(ways)):
        sender, due = ways[turn % len(ways)], turn * queue.period / len(ways)
        begin = math.floor(due + 1e-9) if queue.aligned else due + turn / rounds / len(ways)
        begin = max(begin, free)
        free = begin + lengths[sender]
        if rng.random() < link.delivery:
            done = free + (sender.compute + link.delay) / link.slot_seconds
            arrivals[turn % len(ways)].append((done - 1e-7, math.floor(begin + 1e-7)))
    errors = []
    for sender, log in zip(ways, arrivals, strict=True):
        times, frames = np.array(log).T
        slots = np.arange(math.ceil(times[0]), math.ceil(times[-1]))
        ages = slots - frames[np.searchsorted(times, slots) - 1].astype(int)
        errors.append(sender.curve.error[np.minimum(ages, len(sender.curve.error)) - 1].mean())
    return zip(ways, errors, strict=True)


@pytest.mark.parametrize("seed", range(8))
def test_every_camera_of_a_simulated_plan_meets_its_target(seed):
    rng = np.random.default_rng(seed)
    ways = [
        way(
            floor + RISING * pace + rng.normal(0, 0.5, 100), size * pace, mode, task, video, compute
        )
        for task in "st"[: 1 + seed % 2]
        for mode, floor, size, compute in [
            ("fine", 0, rng.uniform(800, 4000), rng.uniform(0, 0.3)),
            ("rough", rng.uniform(2, 15), rng.uniform(300, 800), 0),
        ]
        for video, pace in [("calm", 0.6), ("busy", 1)][: 1 + seed % 3]
    ]
    link = planner(ways, 1000, delay=rng.uniform(0, 0.2), delivery=0.8 if seed % 4 == 3 else 1)
    targets = {task: rng.uniform(22, 30) for task in link.ways}
    answer = solve(link, targets)
    assert 0 < answer.cameras <= answer.most_cameras
    assert sum(queue.share for queue in answer.queues) == pytest.approx(1)
    assert sum(send.cameras for send in answer.sends) == answer.cameras * len(targets)
    assert answer.cameras >= max(alone.cameras for alone in answer.alone)
    assert answer.meets_targets and not solve(link, targets, answer.cameras + 1).meets_targets
    for queue in answer.queues:
        for sender, error in simulate(queue, link.link, rng):
            assert error == pytest.approx(queue.error(sender, link.link), rel=0.025)
            assert queue.period * SLOT >= sender.compute


@pytest.mark.parametrize("seed", range(8))
def test_no_cycle_of_any_modes_beats_the_bound(seed):
    """Two cameras on one channel, with curves that rise and fall, and every cycle of five turns."""
    rng = np.random.default_rng(seed)
    curves = {slots: np.cumsum(rng.uniform(-1, 2, 8)) + 9 - 2 * slots for slots in (1, 2)}
    link = planner([way(curve, 100 * n, f"{n} slots") for n, curve in curves.items()], 100)
    turns = [(None, 1), *itertools.product(range(2), curves)]
    best = math.inf
    for cycle in itertools.chain(*(itertools.product(turns, repeat=n) for n in range(2, 6))):
        if not {0, 1} <= {camera for camera, _ in cycle}:
            continue
        held, totals, length = {}, [0, 0], sum(slots for _, slots in cycle)
        now = 0
        for camera, slots in 2 * cycle:
            for slot in range(max(now, length), now + slots):
                for other, (mode, frame) in held.items():
                    totals[other] += curves[mode][min(slot - frame, 8) - 1]
            if camera is not None:
                held[camera] = slots, now
            now += slots
        best = min(best, max(totals) / length)
    assert most_cameras(link.ways, link.link, {"t": best}) in (None, *range(2, 1000))
    least = min(curve.min() for curve in curves.values())
    assert most_cameras(link.ways, link.link, {"t": least - 0.01}) == 0


def test_dropped_updates_age_a_straight_curve_as_their_geometric_law_says():
    cameras, delivery = 5, Fraction(3, 4)
    link = planner([way(np.arange(1, 501), 100)], 100, delivery=float(delivery))
    expected = cameras * (2 - delivery) / (2 * delivery) + Fraction(1, 2)
    assert solve(link, {}, cameras).sends[0].error == pytest.approx(float(expected))


def test_each_packet_pays_the_overhead():
    link = planner([way(RISING, 2921)], 3041, overhead=40)  # two full packets, and one byte
    assert solve(link, {"t": RISING[:6].mean()}).cameras == 6
    assert link.link.slots_to_send(way(RISING, 2920)) == pytest.approx(3000 / 3041)


def test_the_target_holds_for_the_worst_camera_and_calm_ones_send_less():
    busy, calm = way(AGES, 10, video="busy"), way(AGES / 4, 10, video="calm")
    answer = solve(planner([busy, calm], 1000), {"t": 5.5})
    # Periods of 10 and 43 slots, so a pair takes 1/10 + 1/43 of the 100 updates in a slot.
    assert answer.most_cameras == 1622 and 1600 <= answer.cameras <= 1622
    assert [1 / (SLOT * send.per_second) for send in answer.sends] == pytest.approx([10, 43], 0.02)
    assert max(send.error for send in answer.sends) <= 5.5


def test_a_slow_camera_sends_the_frame_in_place_of_the_output():
    def choice(seconds):
        ways = [way(RISING, 100, "output", compute=seconds), way(RISING, 3000, "jpeg")]
        return solve(planner(ways, 3000), {"t": 30})

    assert [choice(seconds).sends[0].mode for seconds in (0, 2)] == ["output", "jpeg"]
    assert choice(2).alone[0][3:5] == (0, 0)


def test_a_target_below_the_curve_is_out_of_reach_at_any_rate():
    answer = solve(planner([way(RISING + 20, 10)], 1e9, delay=3 * SLOT), {"t": 25})
    assert (answer.cameras, answer.most_cameras, answer.sends) == (0, 0, [])
    assert answer.unreachable == {"t": pytest.approx(RISING[2] + 20)}


def test_no_plan_rests_on_ages_that_were_not_measured():
    link = planner([way(AGES[:10], 100)], 100)
    loose, endless = solve(link, {"t": 9}), solve(link, {"t": 11})
    assert (loose.cameras, loose.most_cameras) == (10, 45)
    assert (endless.cameras, endless.most_cameras) == (10, None)
    asked = solve(link, {}, 45)
    assert asked.sends[0].error == pytest.approx(9)
    assert solve(planner([way(AGES[:10], 3300)], 100), {}, 2).queues[0].period == pytest.approx(66)
    assert all("Raise max_age" in answer.notes[0] for answer in (loose, endless, asked))


@pytest.mark.parametrize(
    ("shift", "sizes", "why"),
    [(0, 1, None), (9, 1, "the scene changed"), (0, 1.5, "average 150% of the planned size")],
)
@pytest.mark.parametrize("size", [0.01, 250, 2300])
def test_replay_agrees_or_names_the_cause(size, shift, sizes, why):
    sender = way(RISING, 1000 * size)
    link = planner([sender], 1e6, delivery=0.9)
    (queue,) = solve(link, {"t": 40}).queues
    losses = np.repeat(RISING[:, None] + shift, 200, axis=1)
    losses[:, ::3] = np.nan
    held = HeldOut(losses, np.full(200, 1000 * size * sizes), 2, RISING, np.full(100, 800))
    (row,) = check(queue, link.link, {sender: held}, seed=0)
    assert row.low < row.predicted < row.high
    if why:
        assert why in row.why and row.replayed > row.high
    else:
        assert row.why is None and row.replayed == pytest.approx(row.predicted, rel=0.01)


@pytest.mark.slow
def test_the_band_holds_most_replays_of_steady_footage(monkeypatch):
    monkeypatch.setattr("pipeline.replay.check._UPDATES", 4000)
    rng, inside = np.random.default_rng(0), 0
    for seed in range(60):
        busy = 1 + lfilter([0.1], [1, -0.9], rng.normal(size=1100))[100:]
        losses, sizes = RISING[:20, None] * busy, 100 * rng.gamma(20, 1 / 20, 200)
        sender = MeasuredWay("t", "all", "only", summarise([losses], seed, 200), sizes)
        link = planner([sender], 1000)
        (queue,) = link.plan(80, {})
        held = HeldOut(losses[:, 800:], sizes, 1, losses[:, :800].mean(axis=1), np.full(20, 800))
        inside += next(check(queue, link.link, {sender: held}, seed)).why is None
    assert inside >= 53
