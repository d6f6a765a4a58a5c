"""Links, trust and crops, against scenes whose every box is known."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from pipeline.adapt.adaptation import label
from pipeline.adapt.course import build_course, choose_input_size
from pipeline.adapt.crops import draw_mosaic
from pipeline.adapt.footage import TrainingFootage
from pipeline.adapt.links import link, trusted
from pipeline.boxes.matching import box_iou
from pipeline.errors import InputError
from pipeline.labels import labels_for
from pipeline.labels.accuracy import score
from pipeline.sources.video import Video
from pipeline.stages.steps.adaptation import recipe_of
from tests.adapt.road import HEIGHT, WIDTH, cars, colour, cv2, study, true_boxes, whole, write_road
from tests.project.test_startup import modules_loaded_by


def lesson_score(lesson, truth):
    return score([lesson.boxes_of(frame)[0] for frame in lesson.frames], truth)


def test_cars_that_never_overlap_their_last_box_are_linked():
    rows = [cars(frame) for frame in range(40)]
    for before, after in pairwise(rows):
        assert not box_iou(before, after)[before[:, None, 4] == after[:, 4]].any()
    tracks = link([r[:, :4] for r in rows], [np.array([colour(n) for n in r[:, 4]]) for r in rows])
    numbers = np.concatenate(rows)[:, 4]
    assert (
        len({*zip(tracks.track, numbers, strict=True)}) == len({*numbers}) == len({*tracks.track})
    )


def test_only_steady_whole_moving_boxes_are_trusted():
    frames = []
    for time in range(12):
        car = [10 + 20 * time, 10, 30 + 20 * time, 30 + 8 * (time == 5)]  # joined by a shadow once
        lamp, at_the_edge = [100, 60, 120, 80], [10 + 20 * time, 110, 30 + 20 * time, HEIGHT]
        frames.append(np.array([car, lamp, at_the_edge] + [[200, 40, 220, 56]] * (time == 3)))
    tracks = link(frames, [np.zeros((len(boxes), 3)) for boxes in frames])
    is_car = (tracks.boxes[:, 1] == 10) & (tracks.frame != 5)
    assert (trusted(tracks, (WIDTH, HEIGHT), must_move=True) == is_car).all()
    # A detector that knows a car when it sees one may find it parked.
    is_parked = tracks.boxes[:, 1] == 60
    assert (trusted(tracks, (WIDTH, HEIGHT), must_move=False) == is_car | is_parked).all()


def test_a_camera_too_short_for_one_run_teaches_nothing(footage, recipe, tmp_path):
    short = replace(footage[0], allowed=range(5))
    nothing, something = label([short, *footage], recipe, tmp_path, "cpu")
    assert nothing.frames == [] and len(nothing.vehicles) == 0 < len(something.vehicles)


def test_a_detector_that_is_in_the_cache_is_found_without_torch():
    assert not modules_loaded_by("import pipeline.adapt.adaptation") & {"torch", "ultralytics"}


def test_the_motion_teacher_trusts_the_cars_and_not_the_lamp(footage, recipe, tmp_path):
    (lesson,) = label(footage, recipe, tmp_path, "cpu")
    truth = [true_boxes(frame) for frame in lesson.frames]
    cleaned = lesson_score(lesson, truth)
    raw = lesson_score(replace(lesson, is_trusted=np.ones_like(lesson.is_trusted)), truth)
    assert raw.precision < 0.97 and cleaned.precision > 0.995 and cleaned.recall > 0.75


@pytest.mark.slow
def test_links_clean_the_teacher_on_real_footage(reference, tmp_path):
    folder = reference / "us101/labelled"
    settings = study(folder / "sequence-1", tmp_path, "adapt.frames=60")
    (camera,) = whole(settings)
    (lesson,) = label([camera], recipe_of(settings), tmp_path, "cpu")
    (labels,) = labels_for(folder / "sequence-1.json", [camera.video]).values()
    truth = [labels.boxes[frame] for frame in lesson.frames]
    raw = lesson_score(replace(lesson, is_trusted=np.ones_like(lesson.is_trusted)), truth)
    cleaned = lesson_score(lesson, truth)
    assert raw.precision < 0.85 and cleaned.precision > 0.93 and cleaned.recall > 0.7


class Oracle:
    """Reads the frame's cars off its pixels, and adds a box with no area."""

    calls = 0

    def detect(self, frames, attention):
        Oracle.calls += len(frames)

        masks = [(np.ptp(frame, axis=2) > 100).astype(np.uint8) for frame in frames]
        parts = [cv2.connectedComponentsWithStats(mask)[2][1:] for mask in masks]
        boxes = [np.c_[p[:, :2], p[:, :2] + p[:, 2:4], np.ones(len(p))] for p in parts]
        return [np.vstack([found, [5, 5, 5, 9, 1]]) for found in boxes]


def test_any_detector_can_teach_and_is_asked_once(road, footage, tmp_path):
    own = "adapt.teacher=custom", f"adapt.teacher._target_={__name__}.Oracle", "adapt.frames=60"
    recipe = recipe_of(study(road, tmp_path, *own))
    (first,), (again,) = (label(footage, recipe, tmp_path, "cpu") for _ in range(2))
    assert Oracle.calls == 60 and np.array_equal(first.vehicles, again.vehicles)
    result = lesson_score(first, [true_boxes(frame) for frame in first.frames])
    assert result.precision == 1 and result.recall > 0.75


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["adapt.teacher=adapted"], "adapt.teacher is one of custom, detr, motion, yolov8"),
        (["adapt.teacher.threshold=0"], "adapt.teacher.threshold=0"),
        (["adapt.teacher=yolov8", "adapt.teacher.views=paper"], "views=plain"),
        (["adapt.steps=0"], "adapt.steps=0"),
    ],
)
def test_wrong_settings_are_named(road, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        study(road, tmp_path, *overrides)


def test_the_input_size_follows_the_vehicles_and_not_the_frame(recipe, tmp_path):
    large = write_road(tmp_path / "large", range(30), zoom=4)
    lessons = label(whole(study(large, tmp_path)), recipe, tmp_path, "cpu")
    truth = [4 * true_boxes(frame) for frame in range(30)]
    assert lesson_score(lessons[0], truth).precision > 0.99
    assert WIDTH <= choose_input_size(lessons) <= 1.5 * WIDTH


def test_a_mosaic_has_its_boxes_on_its_vehicles(footage, recipe, tmp_path):
    course = build_course(label(footage, recipe, tmp_path, "cpu"), None)
    random, filled, stray = np.random.default_rng(0), [], []
    for _ in range(30):
        mosaic = draw_mosaic(course.cameras, course.crop_side, random)
        painted = np.ptp(mosaic.picture, axis=2) > 60
        boxes = np.rint(np.vstack([mosaic.vehicles, mosaic.doubtful])).astype(int).clip(0)
        windows = [np.s_[top:bottom, left:right] for left, top, right, bottom in boxes]
        filled += [painted[window].mean() for window in windows[: len(mosaic.vehicles)]]
        total = painted.sum()
        for window in windows:
            painted[window] = False
        stray.append(painted.sum() / total)
    assert np.quantile(filled, 0.02) > 0.6 and np.mean(stray) < 0.1


@pytest.mark.parametrize("seed", range(20))
def test_runs_and_backgrounds_stay_in_the_allowed_frames(seed):
    random = np.random.default_rng(seed)
    start, length, step, budget = random.integers((0, 1, 1, 16), (50, 5000, 4, 900)).tolist()
    breaks = tuple(sorted(random.integers(1, 6000, 5).tolist()))
    video = Video("a", Path("a"), "", 6000, 64, 64, random.choice([None, 3, 30]), breaks)
    footage = TrainingFootage(video, range(start, start + length, step))
    runs = footage.runs(budget)
    assert sum(map(len, runs)) <= budget
    for run in runs:
        assert {*run, *footage.around(run, 900, 31)} <= {*footage.allowed}
        assert not any(run[0] < hole <= run[-1] for hole in breaks)
