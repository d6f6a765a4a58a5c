"""Strong augmentation and relabelling, against shapes whose boxes are known."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.adapt import calibration
from pipeline.adapt.adaptation import label
from pipeline.adapt.calibration import confirm
from pipeline.adapt.course import Camera, Example, build_course
from pipeline.adapt.crops import draw_varied_mosaic, turn_boxes

NOTHING = np.empty((0, 4))


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, -70])
def test_a_turned_box_holds_the_turned_rectangle_or_ellipse(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    linear, shift = np.array([[cos, -sin], [sin, cos]]) * (-1.3, 0.8), np.array([5, 7])
    angles = np.linspace(0, 2 * np.pi, 10_000)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    for norm, outline in (1, np.sign(circle)), (2, circle):
        points = (outline * (15, 5) + (25, 25)) @ linear.T + shift
        box = turn_boxes(np.array([10.0, 20, 40, 30]), linear, shift, norm)
        assert box == pytest.approx([*points.min(0), *points.max(0)], abs=1e-3)


def test_mosaics_have_turned_and_long_vehicles_with_their_boxes_on_them(footage, recipe, tmp_path):
    course = build_course(label(footage, recipe, tmp_path, "cpu"), None)
    random, filled, stray, sizes = np.random.default_rng(0), [], [], []
    for _ in range(30):
        mosaic = draw_varied_mosaic(course.cameras, course.crop_side, random, enlarging=True)
        painted = np.ptp(mosaic.picture, axis=2) > 60
        boxes = np.rint(np.vstack([mosaic.vehicles, mosaic.doubtful])).astype(int).clip(0)
        windows = [np.s_[top:bottom, left:right] for left, top, right, bottom in boxes]
        filled += [painted[window].mean() for window in windows[: len(mosaic.vehicles)]]
        sizes.append(mosaic.vehicles[:, 2:] - mosaic.vehicles[:, :2])
        total = painted.sum()
        for window in windows:
            painted[window] = False
        stray.append(painted.sum() / total)
    assert np.quantile(filled, 0.05) > 0.5 and np.mean(stray) < 0.1
    width, height = np.concatenate(sizes).T  # On the road every car is 28 by 18.
    assert np.mean(height > 1.3 * width) > 0.05 and np.mean(width > 56) > 0.005


def test_a_side_road_and_a_lorry_are_drawn_far_more_often_than_they_occur():
    car, aside, lorry = np.array([[0, 0, 20, 10], [300, 0, 320, 10], [0, 0, 50, 20]], float)
    boxes = np.array([car] * 980 + [aside] * 10 + [lorry] * 10)
    camera, random = Camera([Example(np.empty(0), boxes, NOTHING)], []), np.random.default_rng(0)
    drawn = np.array([camera.draw_vehicle(random)[1] for _ in range(600)])
    common, *rare = ((drawn == kind).all(1).mean() for kind in (car, aside, lorry))
    assert common > 0.5 and min(rare) > 0.08


def test_the_detector_is_believed_only_where_the_teacher_saw_something():
    def box(left, width=20):
        return [left, 0, left + width, 10]

    trusted, queue, lorry = box(0), box(100, 42), box(200, 90)
    in_queue, cab, parked = [box(100), box(122)], box(200), box(400)
    example = Example(np.empty(0), np.array([trusted]), np.array([queue, lorry]))
    after = confirm(example, np.array([box(1), *in_queue, cab, parked], float))
    assert after.vehicles.tolist() == [trusted, *in_queue]
    assert after.doubtful.tolist() == [queue, lorry, cab, parked]
    merged = confirm(Example(np.empty(0), np.array([queue]), NOTHING), np.array(in_queue, float))
    assert merged.vehicles.tolist() == in_queue
    assert confirm(Example(np.empty(0), NOTHING, NOTHING), NOTHING).vehicles.shape == (0, 4)


@pytest.mark.parametrize(("stray_score", "expected"), [(0.01, 0.4), (0.52, 0.55)])
def test_the_confidence_is_a_share_of_an_easy_score_unless_that_lets_in_rubbish(
    monkeypatch, stray_score, expected
):
    found = np.array([[0, 0, 20, 10, 0.8], [50, 0, 70, 10, stray_score]])
    detector = SimpleNamespace(detect=lambda pictures: [found] * len(pictures))
    monkeypatch.setattr(calibration, "load_detector", lambda *_: detector)
    cameras = [Camera([Example(np.empty(0), found[:1, :4], NOTHING)], [])]
    assert calibration.calibrate(Path(), cameras, "cpu", sureness=0.5) == (expected, 1.0)
