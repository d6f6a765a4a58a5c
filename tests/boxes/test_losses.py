import ctypes
import signal
import threading
import time
from itertools import pairwise, permutations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from pipeline.boxes.frames import MAX_BOXES
from pipeline.boxes.matching import box_iou
from pipeline.errors import InputError
from pipeline.receivers.pairs import BoxPairs
from pipeline.tasks.detection import box_losses, clip_of


def cells(box):
    return {(x, y) for x in range(box[0], box[2]) for y in range(box[1], box[3])}


def by_every_matching(loss, guessed, true):
    """Areas by counting pixels, and the best matching by trying them all."""
    few, many = sorted(([cells(box) for box in boxes] for boxes in (guessed, true)), key=len)
    if not many:
        return 0.0
    matchings = [
        [len(a & b) / len(a | b) for a, b in zip(few, order, strict=True)]
        for order in permutations(many, len(few))
    ]
    if loss == "iou":
        return 100 * (1 - max(map(sum, matchings)) / len(many))
    hits = max(sum(overlap >= 0.5 for overlap in matching) for matching in matchings)
    return 100 * (1 - 2 * hits / (len(few) + len(many)))


def crowded_frames(seed, frames):
    rng = np.random.default_rng(seed)
    corners = [rng.integers(0, 5, (rng.integers(0, 5), 2)) for _ in range(frames)]
    return [np.hstack([low, low + rng.integers(4, 8, low.shape)]) for low in corners]


@pytest.mark.parametrize("loss", ["iou", "f1"])
def test_holding_loses_what_the_best_of_all_matchings_does(loss):
    boxes = crowded_frames(0, 60)
    table = box_losses(boxes, 3, stride=2, loss=loss)
    for age, row in enumerate(table, 1):
        expected = [
            by_every_matching(loss, *pair) for pair in zip(boxes, boxes[2 * age :], strict=False)
        ]
        assert np.isnan(row[: 2 * age]).all()
        assert row[2 * age :] == pytest.approx(expected, abs=1e-9)


def test_a_moving_box_loses_its_closed_form():
    boxes = [np.array([[2.0 * t, 0, 2 * t + 20, 10]]) for t in range(40)]
    shift = np.minimum(2 * np.arange(1, 16), 20)
    assert np.nanmean(box_losses(boxes, 15), axis=1) == pytest.approx(200 * shift / (20 + shift))


def test_no_pair_touches_a_hole_or_crosses_a_break():
    boxes = crowded_frames(1, 12)
    boxes[3] = None
    paired = ~np.isnan(box_losses(boxes, 2, breaks=[8]))
    assert np.flatnonzero(paired[0]).tolist() == [1, 2, 5, 6, 7, 9, 10, 11]
    assert np.flatnonzero(paired[1]).tolist() == [2, 4, 6, 7, 10, 11]


def test_against_labels_age_0_is_the_models_own_error():
    car, missed, parked = np.array([[0, 0, 9, 9], [20, 0, 29, 9], [40, 0, 49, 9]], float)
    found, labels = [np.array([car, parked])] * 4, [np.array([car, missed])] * 3 + [None]
    excused = [np.array([[*parked, 0]])] * 4
    options = {"loss": "f1", "truth": labels, "first_age": 0}
    np.testing.assert_allclose(box_losses(found, 1, **options)[0], [50, 50, 50, np.nan])
    lenient = box_losses(found, 1, ignored=excused, **options)
    np.testing.assert_allclose(lenient[1], [np.nan, 100 / 3, 100 / 3, np.nan])


def test_too_many_boxes_are_refused():
    with pytest.raises(InputError, match=r"frame 1 .*over the limit"):
        box_losses([np.zeros((0, 4)), np.zeros((MAX_BOXES + 1, 4))], 1)


@pytest.mark.parametrize("loss", ["iou", "f1"])
@pytest.mark.parametrize(("room", "whole_pixels"), [(8, True), (30, False), (150, True)])
def test_crowds_lose_what_scipys_matching_does(loss, room, whole_pixels):
    """With ties, boxes of no area, and one that is as wide as the picture."""
    rng, boxes = np.random.default_rng(room), []
    for count in rng.integers(1, 90, 60):
        low = rng.uniform(-room, room, (count, 2))
        frame = np.hstack([low, low + rng.uniform(0, 25, low.shape)])
        frame[0, [0, 2]] = -room, room
        boxes.append(frame.round() if whole_pixels else frame)
    expected = []
    for guessed, true in pairwise(boxes):
        worth, counts = box_iou(guessed, true), (len(guessed), len(true))
        worth = worth if loss == "iou" else worth >= 0.5
        best = worth[linear_sum_assignment(worth, maximize=True)].sum()
        expected.append(100 * (1 - best / (max(counts) if loss == "iou" else np.mean(counts))))
    assert box_losses(boxes, 1, loss=loss)[0, 1:] == pytest.approx(expected, abs=1e-9)


def test_batches_change_nothing_and_each_age_is_reported(monkeypatch):
    boxes, ages = crowded_frames(2, 40), []
    whole = box_losses(boxes, 3)
    monkeypatch.setattr("pipeline.boxes.losses._BATCH_OVERLAPS", 50)
    pairs = BoxPairs(clip_of("road", boxes), "iou")
    np.testing.assert_array_equal(pairs.held(np.arange(1, 4), ages.append), whole)
    assert ages == np.count_nonzero(~np.isnan(whole), axis=1).tolist()


def test_ctrl_c_is_not_lost_in_a_callback_of_the_compiler(monkeypatch):
    """Numba compiles through ctypes callbacks, which swallow whatever is raised in them."""

    @ctypes.CFUNCTYPE(None)
    def callback():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.05)

    def compiling(guessed, true, spans, threshold):
        callback()
        return np.zeros(len(spans))

    monkeypatch.setattr("pipeline.boxes.assignment.best_sums", compiling)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            box_losses(crowded_frames(0, 5), 1)
    finally:
        signal.signal(signal.SIGINT, before)
