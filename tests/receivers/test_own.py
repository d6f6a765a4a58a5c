"""A user's own receiver: what it is shown, how its faults read, and how it is stored."""

import json
from itertools import pairwise

import numpy as np
import pytest

from pipeline import InputError, Receiver, Setup, box_curve
from pipeline.receivers.spec import ReceiverSpec
from pipeline.receivers.storage import read_receiver, receiver_arrays, write_receiver
from pipeline.tasks.detection import Detection
from pipeline.tasks.segmentation import Segmentation
from tests.receivers.scenes import box_clip, conveyor, drawn, mask_clip


class Memoriser(Receiver):
    """It knows the future perfectly, if it was ever shown it."""

    def fit(self, clip):
        assert clip.labels is None and clip.mask_labels is None and clip.original is None
        assert len(clip.boxes) == len(clip.masks.received) == clip.frames == 40
        self.boxes = list(clip.boxes)
        self.masks = [clip.masks.mask(frame) for frame in range(clip.frames)]

    def predict(self, update, age):
        if self.needs == "masks":
            now, seen = int(update[0].argmax()) + age, self.masks
        else:
            now, seen = int(update[0, 0]) + age, self.boxes
        return seen[now] if now < len(seen) and seen[now] is not None else update


@pytest.mark.parametrize("kind", [Segmentation, Detection])
def test_no_frame_is_scored_by_a_receiver_that_saw_it(kind):
    boxes = [np.array([[t, 0, t + 1, 5, 1.0]]) for t in range(50)]
    clip = mask_clip([drawn(each) for each in boxes], boxes=boxes, labels=boxes)
    result = kind(Memoriser).measure([clip], Setup(4))
    assert np.nanmin(result.losses["road"]) == 100
    assert list(result.predictors) == ["Memoriser", "hold"]


class Faulty(Receiver):
    def __init__(self, fault):
        self.fault = fault

    def predict(self, update, age):
        if self.fault == "raises":
            return {}["lane"]
        return {"small": update[1:], "grey": update * 0.5, "none": None}[self.fault]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raises", r"receiver.mine: test_own.py, line \d+: KeyError"),
        ("small", r"test_own.py.*at age 1 in frame 1 of road: the mask has the shape \(49, 240\)"),
        ("grey", "array of booleans, not float64"),
        ("none", "not NoneType"),
    ],
)
def test_a_fault_is_named(fault, message):
    spec = ReceiverSpec.from_config("mine", {"_target_": f"{__name__}.Faulty", "fault": fault})
    with pytest.raises(InputError, match=message):
        Segmentation(spec).measure([mask_clip([drawn(b) for b in conveyor(9)])], Setup(2))


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("mine", {}, "needs `_target_`"),
        ("mine", {"_target_": "pathlib.Path"}, "derive from pipeline.Receiver"),
        ("mine", {"_target_": f"{__name__}.Faulty"}, "needs receiver.mine.fault"),
        ("mine", {"_target_": f"{__name__}.Drift", "x": 1}, "receiver.mine.x is not an option"),
        ("flow", {"_target_": f"{__name__}.Drift"}, "flow is built in"),
    ],
)
def test_a_wrong_config_is_refused(name, config, message):
    with pytest.raises(InputError, match=message):
        ReceiverSpec.from_config(name, config)


class Drift(Receiver):
    def fit(self, clip):
        steps = [b - a for a, b in pairwise(clip.boxes) if a is not None and b is not None]
        self.step = np.median(steps, axis=0)
        self.notes = {1: ("a", None, np.float32(2)), "b": [np.inf, True]}

    def predict(self, update, age):
        return update + age * self.step


RAMP = [np.array([[3.0 * t, 0, 3 * t + 9, 9, 1]]) for t in range(60)]


def test_box_curve_takes_a_class():
    assert box_curve(RAMP, 5, Drift).error.max() == 0


def test_a_state_that_needs_pickle_is_scored_with_a_warning():
    class Opaque(Drift):
        def fit(self, clip):
            super().fit(clip)
            self.network = object()

    result = Detection(Opaque).measure([box_clip(RAMP)], Setup(2))
    assert "`network` has the type object" in result.warnings[0] and result.save is None


def stored(path, choice, boxes):
    spec = ReceiverSpec.of(choice, "boxes")
    receiver = spec.build("boxes", "iou", [1, 2, 3])
    receiver.fit(box_clip(boxes))
    write_receiver(path, receiver_arrays(receiver, spec, "road"))
    return spec, receiver


def test_an_own_receivers_attributes_come_back(tmp_path):
    spec, fitted = stored(tmp_path / "0.npz", Drift, RAMP)
    assert repr(vars(read_receiver(tmp_path / "0.npz", spec, "road"))) == repr(vars(fitted))


def test_a_stored_forecast_moves_its_frames(tmp_path):
    spec, _ = stored(tmp_path / "0.npz", "forecast", RAMP)
    forecast = read_receiver(tmp_path / "0.npz", spec, "road")
    np.testing.assert_allclose(forecast.predict(RAMP[:9], 3), RAMP[11])


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    path = tmp_path_factory.mktemp("flow") / "0.npz"
    spec, fitted = stored(path, "flow", conveyor(100))
    update = conveyor(9)[-1]
    assert not np.array_equal(fitted.predict(update, 3), update)
    return (
        path,
        lambda file: read_receiver(file, spec, "road").predict(update, 3),
        fitted.predict(update, 3),
    )


def test_a_flow_saved_another_way_predicts_the_same(flow, tmp_path):
    path, predict, expected = flow
    arrays = {k: np.array(v, v.dtype.newbyteorder(), order="F") for k, v in np.load(path).items()}
    np.savez(tmp_path / "other.npz", **dict(reversed(arrays.items())), extra=[1])
    for file in (path, tmp_path / "other.npz"):
        np.testing.assert_array_equal(predict(file), expected)


def test_a_damaged_file_predicts_the_same_or_is_refused(flow, tmp_path):
    (path, predict, expected), rng, refused = flow, np.random.default_rng(0), 0
    content, file = path.read_bytes(), tmp_path / "0.npz"
    for at in [*rng.integers(len(content), size=20), *range(-400, 100, 7)]:
        flipped = bytearray(content)
        flipped[at] ^= 1 << rng.integers(8)
        for damaged in (flipped, content[:at]):
            file.write_bytes(damaged)
            try:
                np.testing.assert_array_equal(predict(file), expected)
            except InputError as error:
                refused += str(file) in str(error)
    assert refused > 100


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 2}, {}, "format version 2.*upgrade"),
        ({"video": "lane"}, {}, "fitted to lane"),
        ({"state": {}}, {}, "lacks 'values'"),
        ({"state": {"values": {"array": "gone"}}}, {}, "lacks 'gone';"),
        ({}, {"state_5": np.zeros((9, 9, 3))}, "`values` has to be"),
        ({}, {"state_3": np.full((2, 3), np.nan)}, "`trusts` has to be finite"),
        ({}, {"state_0": np.array([print])}, "allow_pickle"),
    ],
)
def test_an_altered_file_is_refused_with_the_cause(flow, tmp_path, header, arrays, message):
    path, predict, _ = flow
    content = dict(np.load(path))
    content["header"] = json.dumps(json.loads(content["header"].item()) | header)
    np.savez(tmp_path / "0.npz", **content | arrays)
    with pytest.raises(InputError, match=message):
        predict(tmp_path / "0.npz")
