"""`series_curve` and `box_curve`, as a script calls them."""

import numpy as np
import pytest

from pipeline.api.boxes import box_curve
from pipeline.api.series import series_curve
from pipeline.errors import InputError

RAMP = np.arange(200.0)
AGES = np.arange(1, 6)
CAR = [np.array([[4.0 * t, 0, 4 * t + 40, 20]]) for t in range(60)]
HELD = 100 * (1 - (40 - 4 * AGES) / (40 + 4 * AGES))


def test_a_series_is_an_array_a_list_a_file_or_several(tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text("level\n" + "".join(f"{value}\n" for value in RAMP))
    for values in RAMP, list(RAMP), range(200), RAMP[:, None], path, str(path), [path, RAMP[:90]]:
        curve = series_curve(values, max_age=5, predictor="last-value")
        assert curve.error.tolist() == curve.low.tolist() == curve.high.tolist() == list(AGES**2)
        assert curve.seconds is None
    assert capsys.readouterr().out == ""


def test_arrays_may_have_holes_inputs_and_a_rate():
    holed = np.ma.masked_array(RAMP, RAMP == 180)
    curve = series_curve({"a": holed}, 5, "last-value", gaps="skip", rate=10)
    assert curve.error.tolist() == list(AGES**2) and curve.samples[0] < 39
    assert curve.seconds.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    noise = np.random.default_rng(0).normal(size=500)
    delayed = series_curve([np.roll(noise, 3)], 4, "linear", inputs=[noise], window=1)
    assert delayed.error.argmin() == 2 and delayed.error[2] < 1e-6


def test_boxes_are_arrays_lists_or_files(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("".join(f"{t + 1},1,{4 * t},0,40,20\n" for t in range(60)))
    holed = [None if t == 30 else boxes.tolist() for t, boxes in enumerate(CAR)]
    for boxes in CAR, np.array(CAR), holed, path, [str(path)], {"a": CAR, "b": path}:
        np.testing.assert_allclose(box_curve(boxes, max_age=5).error, HELD)
    assert box_curve([[]] * 9, 2, rate=2).seconds.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("function", "given", "options", "cause"),
    [
        (series_curve, [], {}, "empty"),
        (series_curve, None, {}, "shape"),
        (series_curve, np.ones((99, 3)), {}, r"shape \(99, 3\)"),
        (series_curve, [1, "a", 2], {}, "real numbers"),
        (series_curve, [*RAMP, None], {}, "201 is nan"),
        (series_curve, RAMP, {"predictor": "last"}, "unknown predictor"),
        (series_curve, RAMP, {"windw": 3}, "Did you mean 'window'"),
        (series_curve, RAMP, {"column": "x"}, "for files"),
        (series_curve, RAMP, {"inputs": RAMP[1:]}, "inputs has the shape"),
        (series_curve, RAMP, {"rate": 0}, "slots in a second"),
        (box_curve, 3, {}, "must be a path"),
        (box_curve, np.ones((99, 6)), {}, "a row for each box"),
        (box_curve, [[[50, 50, 10, 10]]] * 9, {}, "not a width"),
        (box_curve, [[[0, 0, 1e200, 1e200]]] * 9, {}, "beyond"),
        (box_curve, CAR, {"min_score": 0.5}, "its score"),
        (box_curve, CAR, {"loss": "l2"}, "choose from"),
    ],
)
def test_bad_arguments_raise_our_error(function, given, options, cause):
    with pytest.raises(InputError, match=cause):
        function(given, max_age=5, **options)
