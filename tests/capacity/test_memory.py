"""Ways whose size depends on the gap, and lost packets, against closed forms and a simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from pipeline.capacity.answer import solve
from pipeline.capacity.bound import most_cameras
from pipeline.sending.memory import GapSizes
from tests.capacity.test_planning import RISING, SLOT, planner, way

STRAIGHT = np.arange(1.0, 401)


def stream(error, size_at, key_size, key_interval, stride=1, mode="video", **more):
    gaps = np.arange(1, 401)
    memory = GapSizes(gaps, size_at(gaps), key_size, key_interval)
    sender = way(error, size_at(1), mode, **more)
    return replace(sender, memory=memory, stride=stride, sends="frame")


def growing(gap):
    return 100 * np.sqrt(gap)


@pytest.mark.parametrize(("period", "stride"), [(1, 1), (4, 1), (3, 3), (25, 4)])
@pytest.mark.parametrize("per_slot", [1, 7, 123])
def test_the_count_follows_the_size_at_the_period(period, stride, per_slot):
    gap = period * stride
    size = growing(gap) + (1050 - growing(gap)) * gap / 900
    link = planner([stream(RISING, growing, 1050, 900, stride)], size * per_slot)
    answer = solve(link, {"t": RISING[:period].mean()})
    assert answer.cameras == per_slot * period
    assert answer.cameras <= answer.most_cameras <= 1.06 * answer.cameras
    (send,) = answer.sends
    assert (send.bytes, send.per_second) == pytest.approx((size, 1 / (period * SLOT)), rel=0.002)


def test_a_way_that_is_small_only_at_short_gaps_loses_at_long_ones():
    ways = [stream(RISING, lambda gap: 50.0 * gap, 0, math.inf), way(RISING, 400, "still")]
    link = planner(ways, 8000)
    strict, loose = (solve(link, {"t": RISING[:period].mean()}) for period in (2, 20))
    assert (strict.sends[0].mode, strict.cameras) == ("video", 160)
    assert (loose.sends[0].mode, loose.cameras) == ("still", 400)


@pytest.mark.parametrize(("size", "packets"), [(1460, 1), (1461, 2), (60_000, 42)])
def test_an_update_arrives_only_if_all_its_packets_do(size, packets):
    wire, chance = size + 40 * packets, 0.9 * 0.99**packets
    link = planner([way(STRAIGHT, size)], 3 * wire, delivery=0.9, overhead=40, packet_loss=0.01)
    error = 5 * (2 - chance) / (2 * chance) + 1 / 2
    answer = solve(link, {"t": error})
    assert (answer.cameras, answer.sends[0].error) == (15, pytest.approx(error))


def test_with_memory_the_count_under_loss_has_its_closed_form():
    """Every second update is a keyframe of two packets, and the other has one."""
    key, other, period = 0.95**2, 0.95, 4
    # The mean updates missed just after each kind: x = (1 − k)(y + 1), y = x + 1 − kq.
    at_key = (1 - key) * (2 - key * other) / key
    at_other = at_key + 1 - key * other
    missed = (at_key + at_other) / 2
    sender = stream(STRAIGHT, lambda gap: 1400.0 + gap, 1600, 1.5 * period)
    link = planner([sender], 5 * (1600 + 1400 + period) / 2, packet_loss=0.05)
    answer = solve(link, {"t": (period + 1) / 2 + period * missed})
    assert answer.cameras == 5 * period <= answer.most_cameras
    assert answer.sends[0].error == pytest.approx(answer.targets["t"])


@pytest.mark.parametrize(("every_frame", "period"), [(False, 1), (False, 5), (True, 1)])
def test_a_loss_spoils_a_simulated_stream_until_the_next_keyframe(every_frame, period):
    sender = replace(stream(RISING, growing, 9000, 60, stride=2), every_frame=every_frame)
    link = planner([sender], 1e6, packet_loss=0.02, delivery=0.995).link
    gap, rng = 1 if every_frame else 2 * period, np.random.default_rng(0)
    frames = np.arange(0, 1_200_000, gap)
    is_key = frames % 60 == 0
    sizes = np.where(is_key, 9000, growing(gap))
    arrived = rng.random(len(frames)) < 0.995 * 0.98 ** np.ceil(sizes / 1500)
    usable = frames[np.logical_and.accumulate(arrived.reshape(-1, 60 // gap), axis=1).ravel()]
    # A slot's frames count once the last of them is in.
    usable = usable[usable % 2 == every_frame] // 2
    slots = np.arange(usable[0] + 1, usable[-1])
    ages = slots - usable[np.searchsorted(usable, slots) - 1]
    queue = replace(planner([sender], 1e6).plan(1, {})[0], start=0, period=period)
    simulated = RISING[np.minimum(ages, 100) - 1].mean()
    assert queue.error(sender, link) == pytest.approx(simulated, rel=0.02)
    assert link.costs(sender, period).size == pytest.approx(sizes.sum() / 600_000 * period)


def test_few_cameras_wait_where_sending_more_often_loses_more():
    """One camera that is never idle misses the target, whether its share is small or large."""
    link = planner([stream(RISING, growing, 1400, 400)], 5000, packet_loss=0.02)
    crowd = solve(link, {}, cameras=100)
    target = {"t": crowd.sends[0].error + 1}
    assert solve(link, target).cameras >= 100
    assert all(solve(link, target, cameras=few).meets_targets for few in (1, 2, 10))


def test_a_stream_with_no_later_keyframe_never_recovers():
    link = planner([stream(RISING, growing, 4000, math.inf)], 1e4, packet_loss=1e-4)
    assert solve(link, {"t": 90}).cameras == 0


@pytest.mark.parametrize("seed", range(4))
def test_no_cycle_of_uneven_gaps_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    curve, sizes = np.cumsum(rng.uniform(0, 2, 8)), np.append(0, rng.uniform(50, 400, 400))
    sender = stream(curve, lambda gap: sizes[gap], 900, 6)
    link = planner([sender], 1e6)
    for gaps in itertools.product((1, 2, 3, 7), repeat=3):
        total = since_key = 0
        for gap in gaps * 200:
            since_key = 0 if since_key + gap >= 6 else since_key + gap
            total += sizes[gap] if since_key else 900
        error = sum(curve[:gap].sum() for gap in gaps) / sum(gaps)
        cameras = 1e6 / (total / (200 * sum(gaps)))
        assert most_cameras(link.ways, link.link, {"t": error}) >= 0.99 * cameras
