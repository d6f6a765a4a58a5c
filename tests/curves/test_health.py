import numpy as np
import pytest

from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve
from pipeline.curves.health import (
    check_accuracy,
    check_counts,
    check_curve,
    check_masks,
    flicker_share,
)
from pipeline.labels import read_labels


def checks(findings):
    return [finding.check for finding in findings]


def curve(error, band):
    error = np.array(error, float)
    return Curve(error, error - band, error + band, np.ones(len(error), int))


def traffic(frames=20_000):
    """Vehicles that arrive at random and stay for 40 frames, so the count's variance is 8."""
    return np.convolve(np.random.default_rng(0).poisson(0.2, frames + 39), np.ones(40), "valid")


@pytest.mark.parametrize("share", [0, 0.2, 0.6])
def test_flicker_is_the_share_of_added_noise(share):
    rng = np.random.default_rng(1)
    series = traffic() + rng.normal(0, np.sqrt(8 * share / (1 - share)), 20_000)
    assert flicker_share(series) == pytest.approx(share, abs=0.03)
    series[rng.random(20_000) < 0.3] = np.nan
    assert flicker_share(series) == pytest.approx(share, abs=0.04)
    series[1::2] = np.nan
    assert flicker_share(series) == pytest.approx(share, abs=0.05)


def test_a_constant_or_short_series_does_not_flicker():
    assert check_counts({"parked": np.full(99, 3.0), "short": np.array([1.0, 9, 1, 9])}) == []


def test_flicker_fires_on_each_released_count(reference):
    files = list((reference / "counts").iterdir())
    assert len(files) == 4
    for file in files:
        (finding,) = check_counts({"a": np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)})
        assert "flicker" in str(finding)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_flicker_tells_us101_labels_from_a_random_fifth_of_them(number, reference):
    labels = read_labels(reference / f"us101/labelled/sequence-{number}.json")
    counts = np.array([len(boxes) for boxes in labels.sequence()])
    assert check_counts({"labels": counts}) == []
    for fifth in np.random.default_rng(0).binomial(counts, 0.2, (20, len(counts))):
        assert checks(check_counts({"fifth": fifth})) == ["flicker"]


def test_a_blind_detector_is_named_and_holes_are_not_empty():
    blind, sparse = np.r_[np.zeros(95), np.ones(5)], np.r_[np.full(95, np.nan), np.ones(5)]
    (finding,) = check_counts({"blind": blind, "sparse": sparse})
    assert finding.check == "empty"
    assert "95% in blind." in finding.seen


def test_masks_may_cover_too_much_or_too_little():
    assert checks(check_masks({"a": 0.99, "b": 0.1, "c": 0.0002})) == ["full-masks", "bare-masks"]
    assert check_masks({"a": 0.01, "b": 0.8}) == []


def test_a_curve_has_to_show_that_age_matters():
    assert checks(check_curve(curve([91, 93, 93], 0.5), 100)) == ["ceiling"]
    assert checks(check_curve(curve([5, 6, 5.5], 1), 100)) == ["flat"]
    assert check_curve(curve([5, 60, 95], 1), 100) == []
    assert check_curve(curve([9, 2, 9], 1)) == []
    assert check_curve(curve([5], 1)) == []
    assert checks(check_curve(curve([5, 5], np.nan))) == ["few-pairs"]


def test_a_poor_f1_is_a_finding():
    assert "0.45 in a." in check_accuracy({"a": 0.45, "b": 0.85})[0].seen


def test_a_rise_within_overlapping_bands_is_judged_by_its_own_band():
    rng = np.random.default_rng(0)
    shared = 50 + 10 * rng.normal(size=40) + rng.normal(size=(6, 40))
    rising, level = (summarise([shared + slope * np.arange(6)[:, None]], 0) for slope in (0.5, 0))
    assert rising.low.max() < rising.high.min()
    assert check_curve(rising) == []
    assert checks(check_curve(level)) == ["flat"]
