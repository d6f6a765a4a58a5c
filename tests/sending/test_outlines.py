import numpy as np
import pytest
from scipy import ndimage

from pipeline import InputError, Setup, Tracked
from pipeline.boxes.tracked import motion_of, velocities_in
from pipeline.sending.bits import BitReader, BitWriter
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import OUTPUT, WaySpec
from pipeline.tasks.detection import Detection
from tests.receivers.scenes import box_clip, conveyor, drawn


def link(target="pipeline.sending.outlines.SmallOutput", **options):
    return RoundTrip(WaySpec.from_config("way", {"_target_": target, **options}))


def test_numbers_of_any_size_come_back():
    rng, bits = np.random.default_rng(0), BitWriter()
    lists = [rng.integers(-top, top, count) for top in (1, 9, 2**40) for count in (0, 1, 50)]
    for values in lists:
        bits.numbers(values, signed=True)
        bits.numbers(abs(values))
    reader = BitReader(bits.stream())
    for values in lists:
        assert reader.numbers(len(values), signed=True).tolist() == values.tolist()
        assert reader.numbers(len(values)).tolist() == abs(values).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_outlines_are_exact_with_no_tolerance_and_stray_little_with_one(seed):
    noise = np.random.default_rng(seed).normal(size=(41, 67))
    mask = ndimage.gaussian_filter(noise, seed % 4) > (0, 9, -9)[max(seed - 9, 0)]
    (exact, exact_size), (near, size) = link(tolerance=0).send(mask), link().send(mask)
    np.testing.assert_array_equal(exact, mask)
    depth = sum(ndimage.distance_transform_edt(np.pad(m, 1))[1:-1, 1:-1] for m in (mask, ~mask))
    assert depth[near != mask].max(initial=0) < 2.5 and size <= exact_size


def test_boxes_keep_their_sides_scores_and_speeds_to_a_step():
    rng = np.random.default_rng(0)
    low = np.c_[np.arange(30) * 21.3 - 9, rng.uniform(-9, 450, 30)]
    boxes = np.c_[low, low + rng.uniform(9, 40, (30, 2)), rng.random(30)].astype(np.float32)
    velocities = np.r_[rng.normal(0, 20, (28, 2)), np.full((2, 2), np.nan)]
    arrived, size = link().send(Tracked(boxes[::-1], motion_of(boxes, velocities)))
    assert (np.abs(arrived.value - boxes) <= [0.5, 0.5, 0.5, 0.5, 1 / 32]).all()
    np.testing.assert_allclose(velocities_in(*arrived), velocities, rtol=0.01, atol=0.01)
    assert link().send(boxes)[1] < size < 30 * 9


def test_each_object_of_a_mask_keeps_its_speed():
    boxes = conveyor(5)[-1]
    motion = motion_of(boxes, np.c_[np.arange(len(boxes)), np.zeros(len(boxes))])
    arrived, _ = link().send(Tracked(drawn(boxes), motion))
    np.testing.assert_allclose(velocities_in(boxes, arrived.motion), motion[:, 2:], rtol=0.01)


def test_nothing_takes_a_byte():
    for empty in (np.zeros((9, 9), bool), np.empty((0, 5), np.float32)):
        for value in (empty, Tracked(empty, np.empty((0, 4)))):
            arrived, size = link().send(value)
            assert size == 1 and type(arrived) is type(value)


def test_the_bytes_that_detection_states_for_speeds_are_those_of_the_stream():
    task, clip = Detection("flow"), box_clip(conveyor(20))
    sent = [(update, *link(OUTPUT).send(update)) for _, update in task.updates(clip)]
    assert task.measure([clip], Setup(1)).feature_bytes[0].tolist() == [size for *_, size in sent]
    update, arrived, _ = sent[-1]
    np.testing.assert_allclose(arrived.motion, update.motion, rtol=1e-6)


def test_a_wrong_option_is_refused():
    with pytest.raises(InputError, match=r"step=0: expected 0.01 to 100 pixels"):
        link(step=0)
