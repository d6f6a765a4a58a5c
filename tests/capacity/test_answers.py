"""The least rate, the band, video as a rival and the written scenario, on known curves."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.signal import lfilter

import scheduler
from pipeline import load_scenario
from pipeline.capacity import planning, words
from pipeline.capacity.answer import solve
from pipeline.capacity.link import MeasuredWay
from pipeline.capacity.question import Question
from pipeline.capacity.scenario import scenario
from pipeline.capacity.units import enough_text, read_rate
from pipeline.curves.bands import summarise
from tests.capacity.test_memory import growing, stream
from tests.capacity.test_planning import AGES, RISING, SLOT, planner, way


@pytest.mark.parametrize(("per_slot", "period"), [(1, 1), (4, 50), (1000, 7)])
def test_the_least_rate_and_a_months_data_have_closed_forms(per_slot, period):
    link, target = planner([way(RISING, 700)], 1, overhead=40), {"t": RISING[:period].mean()}
    answer = solve(link, target, per_slot * period, find_uplink=True)
    assert answer.planner.link.uplink == pytest.approx(8 * 740 * per_slot / SLOT, rel=1e-4)
    assert answer.meets_targets and answer.band[0] <= answer.planner.link.uplink < answer.band[1]
    updates = 30 * 24 * 3600 / (period * SLOT)
    assert answer.sends[0].gigabytes_per_month == pytest.approx(740e-9 * updates, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_least_rate_as_printed_carries_the_cameras_and_less_does_not(seed):
    rng = np.random.default_rng(seed)
    ways = [stream(RISING + 3, growing, 3000, 100), way(RISING, rng.uniform(200, 600), "still")]
    ways.append(way(RISING / 2, rng.uniform(50, 3000), task="s"))
    link = planner(ways, 1, delay=rng.uniform(0, 0.2), packet_loss=0.001 * seed)
    targets, cameras = {"t": 30, "s": 20}, int(rng.integers(1, 500))
    rate = read_rate(enough_text(Question(targets, cameras, True).plan(link).uplink), "")
    carried = [
        planning.Planner(link.ways, replace(link.link, uplink=rate * part)).cameras(targets)
        for part in (0.98, 1)
    ]
    assert carried[0] < cameras <= carried[1]


def test_no_rate_is_given_where_none_would_do():
    answer = solve(planner([way(RISING, 30_000)], 1, packet_loss=0.3), {"t": 20}, 5, True)
    assert not answer.sends and not answer.meets_targets
    assert words.sentence(answer).startswith("No rate")


@pytest.mark.slow
def test_the_band_holds_the_true_count_in_nine_recordings_of_ten():
    """Traffic comes and goes as an autoregression, and the losses and sizes follow it."""
    rng, question, held, widths = np.random.default_rng(0), Question({"t": 25}), 0, []
    true = planner([way(RISING[:40], 300)], 9000).cameras(question.targets)
    for seed in range(60):
        busy = 1 + lfilter([0.12], [1, -0.9], rng.normal(size=1300))[100:]
        losses = RISING[:40, None] * (busy + rng.normal(0, 0.2, (40, 1200)))
        sizes = 300 * np.maximum(busy, 0)
        curve, size = (summarise([each], seed, 200) for each in (losses, sizes[None]))
        size_band = (size.low / size.error).item(), (size.high / size.error).item()
        link = planner([MeasuredWay("t", "all", "only", curve, sizes, size_band=size_band)], 9000)
        low, high = question.band(question.plan(link))
        held += low <= true <= high
        widths.append((high - low) / true)
    assert held >= 54 and np.median(widths) < 0.5


def test_more_footage_is_advised_only_for_a_wide_band():
    def lines(width):
        sender = way(RISING, 500)
        curve = replace(sender.curve, low=RISING - width, high=RISING + width)
        answer = solve(planner([replace(sender, curve=curve)], 5000), {"t": 30})
        return answer, " ".join(words.decision(answer))

    (narrow, sure), (wide, unsure), (bare, short) = map(lines, (0.5, 8, np.nan))
    assert wide.cameras_low < narrow.cameras_low < narrow.cameras < narrow.cameras_high
    assert "four times as much" in unsure and "four times" not in sure
    assert bare.cameras_low is None and "too short" in short


def test_a_plan_does_not_count_on_updates_being_held_back():
    curve = np.array([70] * 3 + [10] * 5 + [70] * 22)
    (send,) = solve(planner([way(curve, 1000)], 12_500), {}, 3).sends
    # Each camera sends as printed, and its update arrives 0.08 of a slot later.
    sent = np.arange(5000) / (send.per_second * SLOT)
    slots = np.arange(2, int(sent[-1]))
    ages = slots - sent[np.searchsorted(sent + 0.08, slots) - 1].astype(int)
    assert send.error == pytest.approx(curve[ages - 1].mean(), rel=0.01)
    assert send.error <= curve[:8].mean()


def rivals(compute=0.0, task="t", pace=1):
    video = stream(pace * AGES, lambda gap: 100.0 + 20 * gap, 0, math.inf, 2, task=task)
    return [way(pace * AGES, 200, "output", task, compute=compute), video]


def test_video_stands_beside_the_plan_with_the_slowest_camera_that_beats_it():
    answer = solve(planner(rivals(), 14_000), {"t": 5.5})
    best, plain = answer.video
    # A period of 10 slots is a gap of 20 frames and 500 B. Every frame takes 120 B, twice a slot.
    assert (answer.cameras, best.cameras, plain.cameras) == (700, 280, 58)
    assert (best.bytes, plain.bytes, plain.per_second) == pytest.approx((500, 120, 20))
    # 280 cameras send the output every 4 slots, for a mean age of 2.5, which leaves 3 slots.
    assert answer.slowest_camera == pytest.approx(3 * SLOT, rel=0.01)
    slower = [solve(planner(rivals(seconds), 14_000), {"t": 5.5}) for seconds in (0.29, 0.31)]
    assert [each.sends[0].mode for each in slower] == ["output", "video"]
    text = words.describe(answer)
    assert "Video wins if a camera takes more than 0.3 s" in text and "carries 58 cameras" in text


def test_video_is_compared_in_each_kind_of_question():
    link = planner(rivals(), 14_000)
    assert solve(link, {}, 700).video[0].cameras == 280
    best, plain = solve(link, {"t": 5.5}, 280, find_uplink=True).video
    expected = 8 / SLOT * np.array([14_000, 280 * 240])
    assert [best.uplink, plain.uplink] == pytest.approx(expected, rel=1e-3)
    assert not solve(planner(rivals()[:1], 14_000), {"t": 5.5}).video


def test_one_stream_serves_all_the_tasks_at_the_pace_of_the_most_demanding():
    link = planner([*rivals(task="s", pace=0.5), *rivals()], 14_000)
    best, _ = solve(link, {"s": 5.5, "t": 5.5}).video
    assert (best.cameras, best.errors) == (280, pytest.approx({"s": 2.75, "t": 5.5}))


def test_lost_packets_can_rule_video_out_and_the_model_of_them_is_stated():
    ways = [way(RISING, 200, "output"), stream(RISING, growing, 30_000, 300)]
    answer = solve(planner(ways, 14_000, packet_loss=0.05), {"t": 20})
    assert answer.cameras > 0 == answer.video[0].cameras and answer.slowest_camera is None
    assert "nothing decodes until a keyframe arrives. One comes every 30 s" in words.describe(
        answer
    )


def scheduled(answer, folder):
    system, notes = scenario(answer)
    YAML(typ="safe", pure=True).dump(system, folder / "link.yaml")
    problem = load_scenario(folder / "link.yaml").problem
    cost = scheduler.compare(problem, ["maf"])["maf"].cost
    return cost / problem.tasks[0].weight, notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "cameras", "lag"), [(1060, 30, 0), (1060, 2, 0), (250, 24, 0.05), (2500, 4, 0.05)]
)
def test_a_scenario_keeps_the_plans_error_or_says_both(size, cameras, lag, tmp_path):
    answer = solve(planner([way(RISING, size, compute=lag)], 1000, delay=lag), {}, cameras)
    (error, notes), planned = scheduled(answer, tmp_path), answer.sends[0].error
    if notes:
        assert f"is {planned:.3g}, and the scenario's about {error:.3g}" in notes[0]
    else:
        assert error == pytest.approx(planned, rel=0.035)


def test_a_scenario_has_the_size_at_the_planned_gap():
    system, notes = scenario(solve(planner(rivals()[1:], 14_000), {"t": 5.5}))
    (mode,) = system["sources"][0]["tasks"][0]["modes"]
    assert (mode["slots"], mode["channels"], notes) == (1, 500, [])


@pytest.mark.slow
def test_the_work_grows_in_proportion_to_the_tasks(monkeypatch):
    def searches(tasks):
        rng, calls = np.random.default_rng(0), []
        monkeypatch.setattr(planning, "choices", lambda *a: calls.append(a) or choices(*a))
        ways = [
            way(RISING[:30] + floor, size * rng.uniform(0.5, 2), str(size), f"t{task}")
            for task in range(tasks)
            for floor, size in [(0, 2000), (2, 300)]
        ]
        link = planner(ways, 100_000 * tasks)
        assert solve(link, dict.fromkeys(link.ways, 25)).cameras > 1000
        return len(calls)

    choices = planning.choices
    assert searches(20) <= 4.5 * searches(6)
