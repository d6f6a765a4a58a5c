from dataclasses import dataclass

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.tasks import Clip, Measurement, Setup, SignalTask
from pipeline.tasks.detection import Detection
from pipeline.tasks.losses import checked_losses
from pipeline.tasks.spec import TaskSpec
from pipeline.tasks.traffic import TrafficPrediction


def moving(frames=50, ahead=0.0):
    return [np.array([[3.0 * t + ahead, 0, 3 * t + ahead + 30, 10, 1]]) for t in range(frames)]


def clip(**changes):
    fields = {"frames": 50, "height": 20, "width": 400, "held_out": 40, "boxes": moving()}
    return Clip("road", **fields | changes)


@dataclass
class Position(SignalTask):
    fault: str = ""

    def signal(self, seen, clip):
        if self.fault == "ragged":
            return np.zeros(1 + int(seen[0, 0] > 9))
        return {"text": "left", "huge": np.zeros(5000)}.get(self.fault, seen[0, 0])

    def loss(self, guess, truth):
        errors = (guess - truth) ** 2
        if self.fault == "raises":
            return {}["lane"]
        return {"scalar": errors.mean(), "nan": errors * np.nan}.get(self.fault, errors)


class Learner(Position):
    history = 2

    def fit(self, sent, truth, age):
        self.newest = truth.max()
        self.steps = np.mean((truth - sent[:, 1]) / (sent[:, 1] - sent[:, 0]))

    def receive(self, sent, age):
        return sent[:, 1] + self.steps * (sent[:, 1] - sent[:, 0])


def test_holding_a_ramp_loses_the_square_of_its_rise():
    result = Position().measure([clip()], Setup(max_age=4, stride=2))
    assert np.nanmean(result.losses["road"], axis=1) == pytest.approx([36, 144, 324, 576])
    assert np.isnan(result.losses["road"]).sum(axis=1).tolist() == [2, 4, 6, 8]
    assert result.fresh_error == 0


def test_a_receiver_learns_from_the_training_period_and_pays_for_its_history():
    task = Learner()
    result = task.measure([clip()], Setup(max_age=4))
    assert np.nanmax(result.losses["road"]) < 1e-18
    assert task.newest == 3 * 39
    assert result.feature_bytes[0].tolist() == [16]


def test_labels_as_the_truth_add_the_models_error_and_leave_holes():
    labels = [boxes if t % 5 == 0 else None for t, boxes in enumerate(moving(ahead=2))]
    result = Position().measure([clip(labels=labels)], Setup(max_age=2, truth="labels"))
    assert result.fresh_error == 4
    assert np.nanmean(result.losses["road"], axis=1) == pytest.approx([25, 64])
    assert np.flatnonzero(~np.isnan(result.losses["road"][0])).tolist() == list(range(5, 50, 5))


def test_traffic_against_labels_counts_what_the_detector_misses():
    labels = [np.repeat(boxes, 3, axis=0) for boxes in moving()]
    result = TrafficPrediction("last-value").measure(
        [clip(labels=labels)], Setup(max_age=2, truth="labels")
    )
    assert result.fresh_error == 4
    assert (result.losses["road"] == 4).all()


def test_a_forecast_pays_for_the_frames_that_it_carries():
    held, forecast = (
        Detection(receiver, history=4).measure([clip()], Setup(max_age=2))
        for receiver in ("hold", "forecast")
    )
    assert (held.feature_bytes[0].max(), forecast.feature_bytes[0].max()) == (20, 80)
    np.testing.assert_array_equal(forecast.predictors["hold"]["road"], held.losses["road"])


def test_no_task_can_pair_frames_across_a_hole_in_time():
    careless = Measurement({"road": np.ones((2, 50))}, [])
    losses = checked_losses(careless, [clip(breaks=(20,))], Setup(max_age=2))["road"]
    assert [np.flatnonzero(np.isnan(row)).tolist() for row in losses] == [[0, 20], [0, 1, 20, 21]]


@pytest.mark.parametrize(
    ("losses", "cause"),
    [
        ({}, "no losses for the video road"),
        ({"road": np.ones((50, 2))}, r"shape \(50, 2\), where \(ages, frames\) is \(2, 50\)"),
        ({"road": np.full((2, 50), np.inf)}, "infinite"),
        ({"road": np.full((2, 50), np.nan)}, "no pair of frames has a loss at age 1"),
    ],
)
def test_a_wrong_table_is_refused(losses, cause):
    with pytest.raises(InputError, match=cause):
        checked_losses(Measurement(losses, []), [clip()], Setup(max_age=2))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("scalar", r"one number for each of the 50 pairs, but gave the shape \(\)"),
        ("nan", "`loss` gave nan at age 0, frame 0"),
        ("text", "finite numbers, but gave left in frame 0 of road"),
        ("ragged", r"\(1,\) at first and \(2,\) in frame 4 of road"),
        ("huge", "5,000 numbers .* over the limit"),
        ("raises", r"test_signal.py, line \d+: KeyError: 'lane'"),
    ],
)
def test_a_faulty_plug_in_gets_one_message_that_names_it(fault, cause):
    spec = TaskSpec.from_config("mine", {"_target_": f"{__name__}.Position", "fault": fault})
    with pytest.raises(InputError, match=f"^task.mine: .*{cause}"), spec.blamed():
        spec.build().measure([clip()], Setup(max_age=2))


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({}, "needs `_target_`"),
        ({"_target_": "pathlib.Path"}, "does not derive from"),
        ({"_target_": "pipeline.tasks.SignalTask"}, "has to define `loss` and `signal`"),
        ({"_target_": f"{__name__}.Position", "falut": 1}, "falut"),
        ({"_target_": f"{__name__}.Position", "truth": "people"}, "choose from model, labels"),
        ({"_target_": f"{__name__}.Position", "send": "output"}, "expected a list"),
        ({"_target_": "pipeline.tasks.detection.Detection", "loss": "map"}, "choose from iou, f1"),
    ],
)
def test_a_wrong_config_is_refused(config, cause):
    with pytest.raises(InputError, match=cause):
        TaskSpec.from_config("mine", config).build()


def test_a_boolean_signal_is_billed_a_bit_for_each():
    class Grid(Position):
        def signal(self, seen, clip):
            return np.zeros((48, 64), bool)

        def loss(self, guess, truth):
            return (guess != truth).mean(axis=(1, 2))

    assert Grid().measure([clip()], Setup(2)).feature_bytes[0].tolist() == [384]
