"""Curves from a sample, on scenes whose true curve is an integral."""

import numpy as np
import pytest

from benchmarks.known_curves import Queue, measured, possible, thinned
from benchmarks.sampling import coverage, real_coverage, real_losses
from pipeline.curves.bands import summarise
from pipeline.sampling.estimate import estimate_curve, judge, raw_curve

FRAMES = 6000
LIGHT = Queue(swing=0.3, wander=0.15)


def sampled(queue, share, seed=0):
    full = queue.losses(FRAMES, np.random.default_rng(seed))
    sample = [thinned(full, measured(FRAMES, share, seed))]
    return full, sample, estimate_curve(sample, possible([full]), seed, 400, 100)


def test_smoothing_brings_the_curve_nearer_to_that_of_every_frame():
    squares = np.zeros(2)
    for seed in range(6):
        full, sample, estimate = sampled(Queue(), 0.05, seed)
        curves = [estimate.curve.error, raw_curve(sample, 0, 100).error]
        squares += np.sum((curves - np.nanmean(full, axis=1)) ** 2, axis=1)
    assert squares[0] < 0.7 * squares[1]


def test_a_traffic_lights_dip_keeps_its_depth():
    def depth(curve):
        return curve[29] - curve[59]  # half a cycle, and a whole one

    depths = [depth(sampled(LIGHT, 0.05, seed)[2].curve.error) for seed in range(6)]
    assert np.mean(depths) == pytest.approx(depth(LIGHT.curve()), rel=0.15)


def test_a_dip_of_one_age_survives_if_the_data_show_it():
    truth = np.where(np.arange(100) == 49, 10.0, 50.0)
    full = truth[:, None] + np.random.default_rng(0).normal(0, 2, (100, FRAMES))
    sample = [thinned(full, measured(FRAMES, 0.05, 0))]
    curve = estimate_curve(sample, possible([full]), 0, 200).curve
    assert curve.error == pytest.approx(truth, abs=1.5)


def test_bands_cover_the_known_curve_and_pay_for_sampling():
    result = coverage(lambda rng: [LIGHT.losses(FRAMES, rng)], LIGHT.curve(), 0.05, trials=25)
    assert 0.9 <= result["covered"] <= 0.99
    full, _, estimate = sampled(LIGHT, 0.05)
    whole = summarise([full], 0, 400, 100)
    assert np.mean(estimate.curve.high - estimate.curve.low) > np.mean(whole.high - whole.low)


def test_a_tolerance_is_met_or_needs_more_frames_or_more_footage():
    few, many = (sampled(Queue(), share)[2] for share in (0.02, 0.5))
    assert [judge(many, 50), judge(few, 50), judge(many, 1)] == ["met", "more", "too short"]


@pytest.mark.parametrize(("max_age", "share"), [(30, 0.09), (30, 0.26), (100, 0.13)])
@pytest.mark.parametrize("name", ["nb-camera7", "lankershim-camera1"])
def test_bands_cover_sams_real_heavy_tailed_losses(name, max_age, share, reference):
    losses = real_losses(reference / f"sam/{name}-losses.csv")[:max_age]
    assert real_coverage(losses, share, trials=20)["covered"] >= 0.9


def test_a_sample_with_one_pair_at_each_age_has_no_band():
    losses = np.full((2, 50), np.nan)
    losses[:, 7] = 20, 30
    curve = estimate_curve([losses], [np.array([49, 48])], 0).curve
    assert curve.error.tolist() == [20, 30]
    assert np.isnan([curve.low, curve.high]).all()
