import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.models.base import Detector, Segmenter, Stateful
from pipeline.models.motion import MotionDetector, MotionSegmenter
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.video import FrameReader
from tests.sources.accuracy import measure, run_models


def road(height=90, width=160):
    return np.random.default_rng(0).integers(100, 108, (height, width, 3), dtype=np.uint8)


def with_car(frame, left=40, top=30, right=64, bottom=42):
    frame = frame.copy()
    frame[top:bottom, left:right] = (200, 30, 30)
    return frame


def boxes_after(history, frame):
    detector = MotionDetector()
    detector.restart(history)
    return detector.detect([frame], None)[0]


def test_the_models_follow_the_protocols():
    assert isinstance(MotionSegmenter(), Segmenter) and isinstance(MotionSegmenter(), Stateful)
    assert isinstance(MotionDetector(), Detector) and isinstance(MotionDetector(), Stateful)


@pytest.mark.slow
def test_counts_and_the_iou_curve_agree_with_the_truth(cache):
    for found in measure(seed=0, count=2, frames=1500, cache=cache):
        assert found.count_error < 1
        assert found.mask_iou > 0.85
        assert np.abs(found.curve - found.true_curve).max() < 3


def test_shard_borders_leave_no_trace():
    scene = Scene(4, 800, 160, 90)
    frames = [scene.frame(i) for i in range(800)]
    (whole_masks, whole_boxes), (masks, boxes) = run_models(frames, 800), run_models(frames, 400)
    assert masks[400:].any()
    np.testing.assert_array_equal(masks, whole_masks)
    np.testing.assert_array_equal(np.concatenate(boxes), np.concatenate(whole_boxes))


def test_a_car_that_has_stood_for_most_of_the_history_is_still_seen():
    standing = with_car(road())
    boxes = boxes_after([road()] * 75 + [standing] * 225, standing)
    np.testing.assert_array_equal(boxes, [[40, 30, 64, 42, 1]])
    assert boxes.dtype == np.float32


def test_a_car_that_drives_off_leaves_no_ghost():
    assert boxes_after([road()] * 75 + [with_car(road())] * 225, road()).shape == (0, 5)


@pytest.mark.parametrize("gain", [0.5, 1.5])
def test_a_change_of_exposure_is_not_motion(gain):
    frame = with_car((road() * gain).astype(np.uint8))
    np.testing.assert_array_equal(boxes_after([road()] * 300, frame)[:, :4], [[40, 30, 64, 42]])


def test_large_odd_frames_give_masks_and_boxes_at_their_own_scale():
    empty, place = road(721, 1283), (400, 300, 600, 420)
    frame = with_car(empty, *place)
    np.testing.assert_allclose(boxes_after([empty] * 50, frame)[0, :4], place, atol=4)
    source = MotionSegmenter()
    source.restart([empty] * 50)
    feature = source.encode(frame)
    (mask,) = MotionSegmenter().decode(feature)
    truth = (frame != empty).any(axis=2)
    assert (mask & truth).sum() / (mask | truth).sum() > 0.93
    assert feature.data.nbytes < 200


def test_nothing_moving_gives_no_mask():
    segmenter = MotionSegmenter()
    masks = segmenter.decode(segmenter.encode(np.zeros((33, 47, 3), np.uint8)))
    assert masks.shape == (0, 33, 47) and masks.dtype == bool


def test_options_out_of_range_are_refused():
    with pytest.raises(InputError, match="history=0"):
        MotionDetector(history=0)


def test_real_footage_with_empty_stretches_and_automatic_exposure(reference):
    with FrameReader(reference / "overhead-cars.mp4") as reader:
        frames = [frame[::2, ::2].copy() for frame in reader.read(0, 377)]
    detector = MotionDetector()
    detector.restart(frames[:300])
    counts = np.array([len(boxes) for boxes in detector.detect(frames, None)])
    # Model-labelled from the pictures.
    assert counts[[20, 75, 90, 150, 205, 280, 340, 370]].tolist() == [0, 1, 1, 0, 2, 0, 1, 0]
    assert not counts[120:175].any()
