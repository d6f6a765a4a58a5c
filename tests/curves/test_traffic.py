from dataclasses import replace

import numba
import numpy as np
import pytest

from pipeline.curves.prediction import PREDICTORS, baseline_warnings, fit_traffic
from pipeline.errors import InputError
from pipeline.files.tables.series import read_series
from pipeline.settings.training import TABLE_1, Training
from tests.curves.known_series import autoregression

ONE_SEED = Training(seeds=1)
QUICK = Training(min_steps=200, seeds=2)


def series(length, correlation=0.9, seed=0):
    return autoregression(np.random.default_rng(seed), length, correlation)


def test_every_predictor_has_its_closed_form_on_an_autoregression():
    fit = fit_traffic({"a": series(60_000), "b": series(40_000, seed=1)}, 3, 2, ONE_SEED, 0)
    correlation = 0.9 ** (2 * np.arange(1, 4))
    best = 1 - correlation**2
    expected = {"lstm": best, "linear": best, "last-value": 2 * (1 - correlation), "constant": 1}
    for predictor in PREDICTORS:
        np.testing.assert_allclose(fit.error(predictor), expected[predictor], rtol=0.05)
    np.testing.assert_allclose(fit.error("lstm"), fit.error("linear"), rtol=0.005)
    np.testing.assert_allclose(fit.planning["a"], best, rtol=0.05)
    assert baseline_warnings(fit) == []


def test_losses_line_up_with_their_frames_and_ages():
    videos = {"a": series(100), "b": series(160, seed=1)}
    fit = fit_traffic(videos, 4, 3, QUICK, 0)
    assert fit.targets["b"].tolist() == list(range(132, 160))
    assert fit.planning_samples["b"].tolist() == [114] * 4
    for name, values in videos.items():
        frames = fit.targets[name]
        expected = [[(values[frames] - values[frames - 3 * age]) ** 2 for age in range(1, 5)]]
        np.testing.assert_array_equal(fit.losses["last-value"][name], expected)
        assert fit.losses["lstm"][name].shape == (2, 4, len(frames))


def test_the_linear_baseline_is_least_squares():
    values = 50 + series(203)
    windows = np.column_stack([values[0:200], values[1:201], values[2:202], np.ones(200)])
    coefficients = np.linalg.lstsq(windows[:160], values[3:163])[0]
    fit = fit_traffic({"a": values}, 1, 1, QUICK, 0, ["linear"])
    expected = (windows[160:] @ coefficients - values[163:]) ** 2
    np.testing.assert_allclose(fit.losses["linear"]["a"][0, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9), (-1e-3, 5)])
def test_the_defaults_work_at_any_scale(scale, offset):
    plain = fit_traffic({"a": series(2000)}, 2, 1, ONE_SEED, 0)
    scaled = fit_traffic({"a": series(2000) * scale + offset}, 2, 1, ONE_SEED, 0)
    for predictor in PREDICTORS:
        np.testing.assert_allclose(
            scaled.error(predictor), plain.error(predictor) * scale**2, rtol=0.02
        )
    np.testing.assert_allclose(plain.error("lstm"), plain.error("linear"), rtol=0.03)


@pytest.mark.parametrize("value", [0, 0.1, -7e20])
def test_a_constant_series_is_predicted_exactly(value):
    fit = fit_traffic({"a": np.full(80, value)}, 2, 1, QUICK, 0)
    assert not any(fit.error(predictor).any() for predictor in PREDICTORS)
    assert baseline_warnings(fit) == []


def test_a_short_series_is_learnt_when_it_can_be():
    values = [0.3]
    for _ in range(300):
        values.append(3.9 * values[-1] * (1 - values[-1]))
    fit = fit_traffic({"chaos": np.array(values)}, 2, 1, ONE_SEED, 0)
    assert (fit.error("lstm") < 0.01 * fit.error("linear")).all()


def test_the_trial_keeps_a_short_noisy_series_from_being_overfitted():
    def excess(training):
        noise = [{"a": series(300, 0, seed)} for seed in range(6)]
        fits = [fit_traffic(videos, 1, 1, training, 0) for videos in noise]
        return np.mean([fit.error("lstm") / fit.error("constant") for fit in fits])

    assert excess(ONE_SEED) < 1.05
    assert excess(replace(ONE_SEED, validation_share=0)) > 1.15


def test_table_1_on_a_short_clip_loses_to_the_baselines_and_says_so():
    fit = fit_traffic({"a": 20 + series(500)}, 3, 1, replace(TABLE_1, seeds=1), 0)
    warnings = baseline_warnings(fit)
    assert len(warnings) == 3
    for warning, predictor in zip(warnings, PREDICTORS[1:], strict=True):
        assert f"loses to the {predictor} predictor by more than 5% at ages 1-3" in warning


def test_the_held_out_period_has_no_effect_on_models_or_planning():
    videos = {"a": series(300), "b": series(200, seed=1)}
    fit = fit_traffic(videos, 3, 2, QUICK, 0)
    for name, values in videos.items():
        values[fit.targets[name][0] :] += 100
    changed = fit_traffic(videos, 3, 2, QUICK, 0)
    np.testing.assert_equal(changed.planning, fit.planning)
    np.testing.assert_equal(changed.models.parameters, fit.models.parameters)
    assert (changed.error("lstm") > 100 * fit.error("lstm")).all()


def test_results_depend_on_the_seed_and_not_on_threads_or_other_models(monkeypatch):
    def losses(threads, seed, seeds):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        fit = fit_traffic({"a": series(300)}, 3, 1, replace(QUICK, seeds=seeds), seed)
        return fit.losses["lstm"]["a"]

    first = losses(threads=1, seed=0, seeds=2)
    np.testing.assert_array_equal(losses(threads=4, seed=0, seeds=3)[:2], first)
    assert (first[0] != first[1]).any()
    assert (losses(threads=1, seed=1, seeds=2) != first).any()


def test_raw_values_beyond_float32_are_refused():
    with pytest.raises(InputError, match=r"overflowed.*standardise"):
        fit_traffic({"a": 1e50 * series(100)}, 1, 1, TABLE_1, 0)


def test_an_unknown_predictor_is_refused():
    with pytest.raises(InputError, match="unknown predictor 'gru'"):
        fit_traffic({"a": series(100)}, 1, 1, QUICK, 0, ["gru"])


def test_table_1_gives_the_known_errors_on_the_papers_counts(reference):
    files = sorted((reference / "counts").glob("*.csv"))
    counts = {path.name: read_series(path, "Vehicle_Count") for path in files}
    fit = fit_traffic(counts, 2, 1, replace(TABLE_1, seeds=1), 0, ["lstm"])
    assert fit.error("lstm")[1] == pytest.approx(5.15, rel=0.02)
