from dataclasses import replace

import numpy as np
import pytest

from pipeline.curves.training import MIN_TARGETS, check_size, frames_needed, make_samples
from pipeline.errors import InputError
from pipeline.settings.training import TABLE_1, Training


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("window", 0),
        ("hidden", 1.5),
        ("seeds", True),
        ("seeds", 101),
        ("epochs", 0),
        ("min_steps", -1),
        ("batch_size", "32"),
        ("learning_rate", float("nan")),
        ("learning_rate", "1e-4"),
        ("train_share", 1),
        ("validation_share", 0.9),
        ("split", "shuffled"),
        ("standardise", "no"),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        Training(**{name: value})


@pytest.mark.parametrize("share", [0.05, 1 / 3, 0.5, 0.8, 0.95])
@pytest.mark.parametrize(("max_age", "stride"), [(1, 1), (100, 2)])
def test_frames_needed_is_the_shortest_length_taken(max_age, stride, share):
    training = Training(train_share=share)
    needed = frames_needed(max_age, stride, training)
    samples = make_samples({"a": np.zeros(needed)}, max_age, stride, training, 0)
    assert min(len(samples.training["a"]), len(samples.held_out["a"])) == MIN_TARGETS
    with pytest.raises(InputError, match=f"a: too short.* need {needed}"):
        make_samples({"a": np.zeros(needed - 1)}, max_age, stride, training, 0)


def test_the_refusal_names_the_largest_age_that_fits():
    with pytest.raises(InputError, match=r"at most 53$"):
        check_size({"clip": 151}, 100, 2, Training())
    assert frames_needed(53, 2, Training()) <= 151 < frames_needed(54, 2, Training())


@pytest.mark.parametrize(
    ("length", "max_age", "training", "message"),
    [
        (10**6, 10_001, Training(), "max_age must be"),
        (10**12, 100, Training(), "errors, over the limit"),
        (10_100, 10_000, Training(seeds=100), "weights, over the limit"),
    ],
)
def test_a_fit_too_large_is_refused_before_allocating(length, max_age, training, message):
    with pytest.raises(InputError, match=message):
        make_samples({"a": np.broadcast_to(0.0, length)}, max_age, 1, training, 0)


def test_the_last_fifth_is_held_out_and_no_window_crosses_videos():
    series = {"a": np.zeros(500), "b": np.ones(750)}
    samples = make_samples(series, 100, 2, TABLE_1, 0)
    assert samples.lags(100).tolist() == [204, 202, 200]
    assert samples.training["a"].tolist() == list(range(204, 441))
    assert samples.held_out["a"].tolist() == list(range(441, 500))
    assert (samples.values[samples.training["b"][:, None] - samples.lags(100)] == 1).all()


def test_a_random_split_is_seeded_and_shares_no_target():
    def split(seed):
        samples = make_samples({"a": np.zeros(103)}, 1, 1, replace(TABLE_1, split="random"), seed)
        return samples.training["a"].tolist(), samples.held_out["a"].tolist()

    training, held_out = split(0)
    assert sorted(training + held_out) == list(range(3, 103))
    assert held_out == sorted(held_out)
    assert len(held_out) == 20
    assert held_out[0] < training[-1]
    assert split(0) == (training, held_out) != split(1)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e61])
def test_a_value_that_cannot_be_scored_is_refused_with_its_place(value):
    values = np.zeros(100)
    values[6] = value
    with pytest.raises(InputError, match="cars: value number 7 is"):
        make_samples({"cars": values}, 1, 1, Training(), 0)
