"""The built-in ways, and what a link makes of a user's faults."""

import io

import numpy as np
import pytest
from PIL import Image

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.project.compose import read_yaml
from pipeline.sending.floats import transmit
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from tests.features.models import boxes_of, draw, masks_of
from tests.project.harness import CHECKOUT
from tests.sending.ways import way


def link(name, **changes):
    config = read_yaml(CHECKOUT / "conf/send" / f"{name}.yaml")
    return RoundTrip(WaySpec.from_config(name, config | changes))


def of_rank_3(channels, rows, columns):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(channels, 3)) @ rng.normal(size=(3, rows * columns))
    return (cells + rng.normal(size=(channels, 1))).reshape(-1, rows, columns).astype(np.float32)


def test_another_library_reads_the_jpeg_and_the_png():
    sizes = []
    for quality in (90, 50, 20):
        jpeg = link(f"jpeg_{quality}")
        arrived, size = jpeg.send(draw(37))
        stream = jpeg.compress(draw(37))
        assert np.abs(np.array(Image.open(io.BytesIO(stream)), int) - arrived).mean() < 1
        assert np.abs(arrived[-1, -1] - np.array([200, 90, 20])).max() < 16
        assert size == len(stream)
        sizes.append(size)
    assert sizes[0] > sizes[1] > sizes[2]
    mask = masks_of(37).any(0)
    assert np.array_equal(Image.open(io.BytesIO(link("output").compress(mask))), mask)
    assert np.array_equal(link("output").send(mask)[0], mask)


@pytest.mark.parametrize("count", [0, 2])
def test_a_box_takes_20_bytes(count):
    arrived, size = link("output").send(boxes_of(count).astype(np.float32))
    assert np.array_equal(arrived, boxes_of(count))
    assert size == 20 * count


@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_the_released_sizes_and_values_are_those_of_a_real_stream(precision):
    extra = np.linspace(-1, 2, 7), np.arange(3, dtype=np.uint8)
    feature = Feature(of_rank_3(8, 4, 5), (64, 80), extra, boxes_of(2).astype(np.float32))
    arrived, size = link("feature", precision=precision).send(feature)
    expected, counted = transmit(feature, precision)
    assert size == counted
    assert np.array_equal(arrived.data, expected.data)
    assert all(map(np.array_equal, arrived.extra, expected.extra))


def test_components_lose_only_their_rounding_on_a_feature_of_low_rank():
    feature = Feature(of_rank_3(64, 16, 16), (256, 256))
    arrived, size = link("feature_small", grid_components=3, grid_step=0.25).send(feature)
    assert np.std(arrived.data - feature.data) < 0.05 * feature.data.std(axis=(1, 2)).mean()
    assert size < 256 * 3 + 64 * 5 + 100  # a byte for each number that is sent


def test_components_send_the_cells_in_the_boxes_and_the_mean_of_the_rest():
    # The arrays cover 128 rows, of which the frame fills 96.
    coarse, fine = of_rank_3(32, 8, 10), of_rank_3(16, 16, 20)
    boxes = np.array([[33, 17, 79, 63, 1], [-90, -90, -20, -20, 1]], np.float32)
    feature = Feature(coarse, (96, 160), (fine,), boxes, span=(128, 160))
    arrived, _ = link("feature_small", step=0.1).send(feature)
    for sent, got, scale in ((coarse, arrived.data, 1), (fine, arrived.extra[0], 2)):
        inside = np.zeros(sent.shape[1:], bool)
        inside[scale : 4 * scale, 2 * scale : 5 * scale] = True
        assert np.abs(got - sent)[:, inside].max() < 0.25
        assert np.abs(got[:, ~inside] - sent[:, ~inside].mean(1, keepdims=True)).max() < 0.05


@pytest.mark.parametrize("boxes", [None, np.empty((0, 5)), np.array([[0, 0, 99, 99, 1.0]])])
@pytest.mark.parametrize("shape", [(4, 3, 3), (5,), (2, 6), (1, 2, 3, 3)])
@pytest.mark.parametrize("value", [0, 3e5])
def test_components_keep_a_constant_of_any_shape(boxes, shape, value):
    data = np.full(shape, value, np.float32)
    feature = Feature(data, (9, 9), (np.empty((0, 2)),), boxes, span=(9, 9))
    assert link("feature_small").send(feature)[0].data == pytest.approx(data, rel=0.01)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("array", "`compress` has to give bytes, not ndarray"),
        ("cheats", r"send.faulty: ways.py, line \d+: AttributeError"),
        ("small", r"shape \(49, 70, 3\), where a uint8 array of shape \(50, 70, 3\) was sent"),
        ("floats", "gave a float64 array"),
        ("none", "has to give an array, not NoneType"),
    ],
)
def test_a_fault_in_a_way_is_named(fault, cause):
    with pytest.raises(InputError, match=cause):
        RoundTrip(way("Faulty", fault=fault)).send(draw(1))


def test_a_feature_that_is_not_floating_point_is_refused():
    with pytest.raises(InputError, match="floating-point"):
        link("feature_int8").send(Feature(np.zeros(4, np.uint8), (9, 9)))
