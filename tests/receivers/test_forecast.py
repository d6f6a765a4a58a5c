import numpy as np
import pytest

from pipeline import InputError
from pipeline.labels import read_labels
from pipeline.receivers.forecast import Forecaster
from pipeline.tasks.detection import box_losses


def lanes(frames, speeds, jitter=0.0, seed=0):
    """A 20-pixel car in each lane, listed in a new order every frame."""
    rng, boxes = np.random.default_rng(seed), []
    for t in range(frames):
        low = np.array([[speed * t, 60.0 * lane] for lane, speed in enumerate(speeds)])
        low += rng.normal(0, jitter, low.shape)
        boxes.append(rng.permutation(np.hstack([low, low + 20])))
    return boxes


def test_steady_motion_is_forecast_exactly_even_at_a_length_a_frame():
    boxes = lanes(80, [3, -7, 24])
    assert np.nanmax(box_losses(boxes, 10, receiver="forecast")[:, 20:]) < 1e-9
    assert np.nanmin(box_losses(boxes, 10)[9]) == 100


def test_where_motion_is_noise_the_forecast_holds():
    boxes = lanes(200, [0, 0], jitter=2)
    np.testing.assert_array_equal(box_losses(boxes, 5, receiver="forecast"), box_losses(boxes, 5))


@pytest.mark.parametrize("history", [2, 6])
def test_a_forecast_reads_the_frames_of_its_update_and_no_others(history):
    boxes, other = (lanes(90, [3, -2], jitter=0.5, seed=seed) for seed in (0, 1))
    held_out, update = 60, 80

    def losses_of_the_update(replaced):
        seen = [other[t] if t in replaced else found for t, found in enumerate(boxes)]
        options = {"truth": boxes, "held_out": held_out, "history": history}
        return np.diagonal(box_losses(seen, 5, receiver="forecast", **options), update + 1)

    oldest, untouched = update - history + 1, losses_of_the_update(())
    assert np.array_equal(losses_of_the_update(range(update + 1, 90)), untouched)
    assert np.array_equal(losses_of_the_update(range(held_out, oldest)), untouched)
    assert not np.array_equal(losses_of_the_update([oldest]), untouched)


def test_trust_is_fitted_to_the_training_period_alone():
    parked_then_moving = lanes(40, [0, 0]) + lanes(200, [2, 3])
    forecast = box_losses(parked_then_moving, 5, receiver="forecast", held_out=40)
    np.testing.assert_array_equal(forecast, box_losses(parked_then_moving, 5))


@pytest.mark.parametrize("name", ["robots/car-9.txt", "tracks/sherbrooke-gt.txt"])
def test_real_tracks_are_forecast_far_better_than_held(reference, name):
    boxes = read_labels(reference / name).sequence()
    hold, forecast = (
        np.nanmean(box_losses(boxes, 1, 10, receiver=r)) for r in ("hold", "forecast")
    )
    assert forecast < 0.7 * hold


def test_an_update_of_no_frames_is_refused():
    with pytest.raises(InputError, match="boxes of one or more frames"):
        Forecaster().predict([], 1)
