"""Counts, policies and the trigger on made-up footage, whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.capacity.link import Link
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Question
from pipeline.replay.attempt import Attempt, Replayer
from pipeline.replay.search import Search
from pipeline.replay.trace import Trace
from pipeline.replay.trigger import Trigger, saving
from pipeline.sending.memory import GapSizes
from tests.replay.systems import AGES, RISING, SLOT, quiet_road, recorded, varied


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("pipeline.replay.attempt._LEAST_CAMERA_SLOTS", 100_000)
    monkeypatch.setattr("pipeline.replay.attempt._LEAST_DECISIONS", 500)


def search_of(pairs, trace, targets, cameras=None, trigger=False, **link):
    ways, link = {}, Link(trace.rate, SLOT, **link)
    for way, _ in pairs:
        ways.setdefault(way.task, {}).setdefault(way.video, {})[way.mode] = way
    question, footage = Question(targets, cameras), dict(pairs).__getitem__
    trigger = Trigger(footage, link) if trigger else None
    return Search(
        question, question.plan(Planner(ways, link)), Replayer(footage, link, trace), trigger
    )


@pytest.mark.parametrize(
    ("size", "delay", "target"), [(700, 0, 30), (3000, 0.25, 25), (9000, 0, 40), (40, 0.08, 20)]
)
def test_a_steady_trace_gives_the_count_of_its_rate(size, delay, target):
    search = search_of([recorded(RISING, size)], Trace.steady(4e5), {"t": target}, delay=delay)
    assert search.most(10**6) == pytest.approx(search.steady.cameras, rel=0.005)
    assert search.steady.cameras > 5


@pytest.mark.parametrize("loss", [0, 0.01])
def test_that_holds_for_a_way_with_memory(loss):
    gaps = np.arange(1, 101)
    video = recorded(RISING, 300, memory=GapSizes(gaps, 300 + 40.0 * gaps, 4000, 100))
    search = search_of([video], Trace.steady(4e5), {"t": 30}, packet_loss=loss)
    # Keyframes make the rounds uneven, which the planner's mean size leaves out.
    assert search.most(10**6) == pytest.approx(search.steady.cameras, abs=2)
    assert search.steady.cameras > 50


def test_that_holds_for_real_sizes_several_tasks_and_several_videos():
    pairs = [
        recorded(pace * losses, sizes, task=task, video=video)
        for task, size in [("s", 900), ("t", 200)]
        for video, pace in [("calm", 0.5), ("busy", 1)]
        for losses, sizes in [varied(size, size=size)]
    ]
    search = search_of(pairs, Trace.steady(8e5), {"s": 30, "t": 20})
    assert search.most(10**6) == pytest.approx(search.steady.cameras, rel=0.015)


def test_the_count_on_an_on_and_off_link_has_a_closed_form():
    """Each camera has `on` / P gaps of P slots in a lap, and the outage lengthens one of them."""
    on, off, period, per_slot = 120, 30, 12, 8

    def error(period):
        gaps = (on / period - 1) * period * (period + 1) + (period + off) * (period + off + 1)
        return gaps / 2 / (on + off)

    trace = Trace.of([on * SLOT, off * SLOT], [on * per_slot * 500, 0])
    # The update that an outage stops is stale when it arrives, which costs its camera a little.
    search = search_of([recorded(AGES, 500)], trace, {"t": 1.003 * error(period)})
    assert search.most(search.steady.cameras) == period * per_slot < search.steady.cameras
    # The curve's band is 1 either way, and the error is a straight line in the period.
    spread = per_slot / (error(period + 1) - error(period))
    ends = period * per_slot + np.array([-spread, spread])
    assert search.band(period * per_slot, (10**6, 10**6)) == pytest.approx(ends, abs=1)


@pytest.mark.parametrize("target", [20, 99])
def test_a_crowd_of_small_updates_near_the_oldest_age_keeps_its_count(target):
    """The crowd is thinned in the replay. With the looser target, the curve's end is the limit."""
    curve = 0.45 * AGES
    search = search_of([recorded(curve, 40)], Trace.steady(4e5), {"t": target})
    period = min(2 * target / 0.45 - 1, 100)
    assert search.most(search.steady.cameras) == pytest.approx(125 * period, rel=0.005)


def test_a_lighter_way_is_taken_where_the_fades_need_it():
    ways = [recorded(RISING, 3000, mode="fine"), recorded(RISING + 6, 300, mode="rough")]
    trace = Trace.of([1, 9], [1e6, 9000])
    search = search_of(ways, trace, {"t": 25})
    found = search.most(search.steady.cameras)
    assert found > 0 and search.attempt(found).sends()[0].mode == "rough"


def oldest_first(ages):
    return np.argsort(-ages, kind="stable").tolist()


@pytest.mark.slow
def test_the_policies_rank_as_theory_says():
    """A queue serves stale frames after an outage, and gains favour the cameras that need them."""
    pairs = [recorded(AGES * pace, 500, video=video) for video, pace in [("a", 1), ("b", 0.04)]]
    search = search_of(pairs, Trace.of([9, 1], [9 * 20_000, 0]), {}, 20)
    (queue,) = search.steady.planner.only("t", "only", ()).plan(1, {})
    shared = replace(queue, cameras={way: 10 for way, _ in pairs}, period=20 / 3.6)
    replayer, ways = search.replayer, search.steady.planner.ways
    queued, turns, gains, own = (
        np.mean([row.error for row in rows])
        for rows in (
            replayer.first_come([shared], 0.9),
            replayer.turns([shared]),
            replayer.scheduled([shared], ways, {"t": 1}),
            replayer.scheduled([shared], ways, {"t": 1}, oldest_first),
        )
    )
    assert queued > 1.2 * turns and gains < 0.85 * turns
    assert own == pytest.approx(turns, rel=0.05)


@pytest.mark.slow
def test_the_scheduler_chooses_among_modes():
    ways = [recorded(RISING + 30, 400, mode="rough"), recorded(RISING, 500, mode="fine")]
    search = search_of(ways, Trace.steady(8e4), {}, 10)
    rough = search.steady.planner.only("t", "rough", ()).plan(10, {})
    attempt = Attempt(replace(search.steady, queues=rough), search.replayer)
    errors = {row.policy: row.error for row in attempt.compare({}, {"mgf": "mgf"})}
    assert errors["turns"] > 30 and errors["mgf"] == pytest.approx(RISING[:5].mean(), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_quiet_road_a_trigger_needs_under_three_fifths_of_the_updates(seed):
    losses, busy = quiet_road(seed, frames=40_000)
    assert busy.mean() == pytest.approx(1 / 3, abs=0.03)
    way, earlier = recorded(losses[:, :20_000], 500)
    later = recorded(losses[:, 20_000:], 500)[1]
    search = search_of([(way, earlier)], Trace.steady(2e5), {"t": 15}, trigger=True)
    attempt = search.attempt(cameras := search.most(10 * search.steady.cameras))
    assert search.steady.cameras < 0.6 * cameras

    (met,) = replace(attempt, replayer=replace(attempt.replayer, recordings=lambda _: later)).rows
    assert met.error == pytest.approx(15, rel=0.05)
    # At fixed times, the held-out frames have this error only with a period this short.
    period = np.flatnonzero(np.cumsum(later.curve) / AGES[:60] > met.error)[0] + 1
    assert met.per_second * SLOT * period < 0.6
    link = attempt.replayer.link
    assert saving(way, lambda _: later, link, attempt.thresholds["t", "all"], 0).updates < 0.6


def test_on_a_road_that_never_changes_pace_a_trigger_saves_nothing():
    way, footage = recorded(RISING, 500)
    found = saving(way, lambda _: footage, Link(1e6, SLOT), RISING[:7].sum() - 0.1, 0)
    assert (found.every, found.updates) == pytest.approx((7 * SLOT, 1), rel=0.01)
