import numpy as np
import pytest

from pipeline.curves.bands import band_warnings, correlation_length, summarise
from tests.curves.known_series import CASES, autoregression, coverage


def width(curve):
    return curve.high - curve.low


@pytest.mark.parametrize("name", CASES)
def test_the_band_holds_the_true_mean_about_95_times_in_100(name):
    # Three standard errors of 400 trials are 3.3 points.
    assert 0.90 <= coverage(CASES[name], trials=400, resamples=500) <= 0.985


@pytest.mark.parametrize("correlation", [0, 0.9, 0.99])
def test_the_width_is_that_of_theory(correlation):
    rng = np.random.default_rng(1)
    length = 50_000
    losses = np.array([autoregression(rng, length, correlation) for _ in range(20)])
    stderr = np.sqrt((1 + correlation) / (1 - correlation) / length)
    assert width(summarise([losses], 0)).mean() == pytest.approx(2 * 1.96 * stderr, rel=0.12)


def test_correlation_length_is_the_time_constant():
    rng = np.random.default_rng(2)
    series = np.array([autoregression(rng, 100_000, np.exp(-1 / tau)) for tau in (5, 20)]).T
    np.testing.assert_allclose(correlation_length(series - series.mean(0)), [5, 20], rtol=0.25)


def test_the_error_is_the_mean_over_all_samples_that_exist():
    rng = np.random.default_rng(3)
    videos = [rng.random((3, 4, frames)) + frames for frames in (50, 3000)]
    for video in videos:
        for age in range(4):
            video[:, age, : 20 * age] = np.nan
    curve = summarise(videos, 0)
    np.testing.assert_allclose(curve.error, np.nanmean(np.concatenate(videos, 2), axis=(0, 2)))
    assert curve.samples.tolist() == [3050, 3010, 2970, 2940]
    assert (curve.low < curve.error).all()
    assert (curve.error < curve.high).all()


def test_blocks_stay_within_their_video():
    curve = summarise([np.zeros((1, 100)), np.full((1, 300), 8.0)], 0)
    assert (curve.low[0], curve.error[0], curve.high[0]) == (6, 6, 6)


def test_seeds_alone_give_students_interval():
    losses = np.array([9.0, 10, 11])[:, None, None] * np.ones((3, 1, 100))
    curve = summarise([losses], 0, resamples=50_000)
    assert width(curve)[0] == pytest.approx(2 * 4.303 / np.sqrt(3), rel=0.04)


def test_the_band_keeps_to_the_range_of_the_loss():
    burst = np.zeros((1, 500))
    burst[0, 100:200] = 100
    assert summarise([burst], 0).low[0] == 0
    assert summarise([100 - burst], 0, ceiling=100).high[0] == 100
    assert summarise([burst - 20], 0).low[0] < 0


@pytest.mark.parametrize("scale", [1e-100, 1e120])
def test_the_band_scales_with_the_loss(scale):
    losses = autoregression(np.random.default_rng(4), 3000, 0.95)[None] ** 2
    np.testing.assert_allclose(
        summarise([losses * scale], 0).high, summarise([losses], 0).high * scale
    )


@pytest.mark.parametrize("frames", range(1, 16))
def test_a_few_samples_give_a_band_only_from_five_up(frames):
    curve = summarise([np.random.default_rng(frames).random((50, frames))], 0)
    assert np.isfinite(curve.error).all()
    assert (width(curve) > 0).all() if frames >= 5 else np.isnan([curve.low, curve.high]).all()


def test_the_band_of_the_rise_holds_it_and_is_free_of_what_the_ages_share():
    rng, held, widths = np.random.default_rng(7), [], []
    for trial in range(200):
        shared = 10 * autoregression(rng, 400, 0.9)
        losses = shared + np.array([[100], [101]]) + rng.normal(size=(2, 400))
        low, high = summarise([losses], trial, 300).rise
        held.append(low <= 1 <= high)
        widths.append(high - low)
    assert 0.9 <= np.mean(held) <= 0.99
    assert np.mean(widths) == pytest.approx(2 * 1.96 * np.sqrt(2 / 400), rel=0.2)


def test_an_age_without_samples_has_no_error():
    curve = summarise([np.array([[1.0, 3.0], [np.nan, np.nan]])], 0)
    assert curve.samples.tolist() == [2, 0]
    assert np.isnan([curve.error[1], curve.low[1], curve.high[1]]).all()


def test_the_seed_fixes_the_band():
    losses = [np.random.default_rng(5).random((2, 500))]
    assert summarise(losses, 1).low.tolist() == summarise(losses, 1).low.tolist()
    assert summarise(losses, 1).low.tolist() != summarise(losses, 2).low.tolist()


def test_only_a_series_too_short_for_its_correlation_gets_a_warning():
    series = autoregression(np.random.default_rng(6), 50_000, 0.99)[None]
    assert "too narrow" in band_warnings([series[:, :300]])[0]
    assert band_warnings([series]) == band_warnings([np.zeros((2, 10))]) == []
    assert "too narrow" in band_warnings([np.ones((2, 1))])[0]


def test_videos_vouch_for_the_band_by_their_share_of_its_variance():
    rng = np.random.default_rng(6)
    short = autoregression(rng, 300, 0.99)[None]
    for steady in (np.ones((1, 300)), 0.01 * rng.normal(size=(1, 300))):
        assert band_warnings([short, steady]) == band_warnings([short]) != []
    assert band_warnings([short] * 20) == []


@pytest.mark.parametrize("shapes", [[], [(5,)], [(2, 5), (3, 5)], [(2, 2, 5), (2, 5)]])
def test_arrays_that_do_not_match_are_refused(shapes):
    with pytest.raises(ValueError, match="ages, time"):
        summarise([np.ones(shape) for shape in shapes], 0)
