"""Attention maps, merged boxes and transmitted features."""

import numpy as np
import pytest
import torch

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.models.boxes import attention_map, merge_boxes
from pipeline.models.devices.runtime import linear
from pipeline.sending.floats import transmit


def rectangle(width, height, left=150, top=100):
    mask = np.zeros((200, 300), bool)
    mask[top : top + height, left : left + width] = True
    return mask


@pytest.mark.parametrize(
    ("width", "height", "counts"),
    [
        (3, 2, True),
        (2, 2, False),
        (100, 60, True),
        (101, 60, False),
        (10, 20, True),
        (10, 21, False),
        (25, 10, True),
        (26, 10, False),
        (0, 0, False),
    ],
)
def test_attention_takes_masks_by_area_and_shape(width, height, counts):
    mask = rectangle(width, height)
    np.testing.assert_array_equal(attention_map(mask[None]), mask * counts)


def test_attention_adds_masks_without_wrapping():
    first, second = rectangle(20, 10), rectangle(20, 10, left=160)
    np.testing.assert_array_equal(attention_map(np.stack([first, second])), first * 1 + second)
    assert attention_map(np.stack([first] * 300)).max() == 255
    nothing = attention_map(np.zeros((0, 4, 5), bool))
    assert (nothing.shape, nothing.dtype, nothing.any()) == ((4, 5), np.uint8, False)


def test_merging_agrees_with_counting_pixels():
    random = np.random.default_rng(0)
    for count in range(30):
        starts = random.integers(0, 20, (count, 2))
        ends = starts + random.integers(0, 12, (count, 2))
        boxes = np.column_stack([starts, ends, random.random(count)])
        kept = []
        for box in sorted(boxes.tolist(), key=lambda box: -box[4]):
            left, top, right, bottom = map(int, box[:4])
            pixels = {(x, y) for x in range(left, right) for y in range(top, bottom)}
            if pixels and all(2 * len(pixels & other) <= len(pixels) for _, other in kept):
                kept.append((box, pixels))
        expected = np.array([box for box, _ in kept], np.float32).reshape(-1, 5)
        np.testing.assert_array_equal(merge_boxes(boxes, 0.5), expected)


@pytest.mark.parametrize(
    ("precision", "size", "error"),
    [("fp32", 4_194_304, 0), ("fp16", 2_097_152, 2**-11), ("int8", 1_049_600, 0.5001 / 127)],
)
def test_bytes_and_error_of_each_precision(precision, size, error):
    scales = np.logspace(-2, 2, 256)[:, None, None]
    data = (np.random.default_rng(0).normal(size=(256, 64, 64)) * scales).astype(np.float32)
    data[7] = 0
    received, sent = transmit(Feature(data, (480, 640)), precision)
    assert (sent, received.frame_size, received.data.dtype) == (size, (480, 640), np.float32)
    assert (np.abs(received.data - data).max((1, 2)) <= error * np.abs(data).max((1, 2))).all()
    assert (received.data != data).any() == (precision != "fp32")


def test_a_vector_has_one_scale():
    received, sent = transmit(Feature(np.array([-127.0, 0.4, 64]), (1, 1)), "int8")
    assert (received.data.tolist(), sent) == ([-127, 0, 64], 7)


def test_bytes_are_sent_as_they_are_or_refused():
    feature = Feature(np.arange(9, dtype=np.uint8), (3, 3))
    received, sent = transmit(feature, "fp32")
    assert received.data is feature.data
    assert sent == 9
    with pytest.raises(InputError, match="uint8, not floating point"):
        transmit(feature, "int8")


@pytest.mark.parametrize(("value", "precision"), [(1e5, "fp16"), (np.nan, "int8"), (1.0, "int4")])
def test_what_a_precision_cannot_carry_is_refused(value, precision):
    with pytest.raises(InputError, match=precision):
        transmit(Feature(np.array([value]), (1, 1)), precision)


@pytest.mark.parametrize("shape", [(1, 6), (50, 6), (3, 7, 6)])
def test_linear_is_torchs_own(shape):
    generator = torch.Generator().manual_seed(0)
    rows, weight, bias = (torch.randn(*s, generator=generator) for s in (shape, (9, 6), (9,)))
    for given in (rows, rows.flip(0).mT.contiguous().mT):
        expected = torch.nn.functional.linear(given, weight, bias)
        torch.testing.assert_close(linear(given, weight, bias), expected)
