import numpy as np
import pytest
from scipy import ndimage

from pipeline.receivers.silhouettes import Silhouettes


def speckled(seed):
    rng = np.random.default_rng(seed)
    return rng.random((rng.integers(1, 40), rng.integers(1, 150))) < rng.choice([0, 0.2, 0.45, 1])


@pytest.mark.parametrize("seed", range(30))
def test_the_objects_are_scipys_and_draw_back_to_the_mask(seed):
    mask = speckled(seed)
    objects = Silhouettes.of_mask(mask)
    found = ndimage.find_objects(ndimage.label(mask, np.ones((3, 3)))[0])
    assert objects.boxes.tolist() == [[x.start, y.start, x.stop, y.stop] for y, x in found]
    np.testing.assert_array_equal(objects.drawn(objects.boxes, *mask.shape), mask)


@pytest.mark.parametrize("seed", range(30))
def test_a_moved_object_is_its_nearest_neighbour_resampling(seed):
    mask, rng = speckled(seed), np.random.default_rng(seed)
    objects, labels = Silhouettes.of_mask(mask), ndimage.label(mask, np.ones((3, 3)))[0]
    low = objects.boxes[:, :2] + rng.normal(0, 15, (len(objects.boxes), 2))
    sides = (objects.boxes[:, 2:] - objects.boxes[:, :2]) * rng.uniform(0.3, 3, low.shape)
    moved, expected = np.hstack([low, low + sides]), np.zeros_like(mask)
    y, x = np.indices(mask.shape) + 0.5
    for label, (old, new) in enumerate(zip(objects.boxes, moved, strict=True), 1):
        source = [
            np.floor(old[i] + (at - new[i]) * (old[i + 2] - old[i]) / (new[i + 2] - new[i]))
            for i, at in ((1, y), (0, x))
        ]
        expected |= ndimage.map_coordinates(labels, source, order=0) == label
    np.testing.assert_array_equal(objects.drawn(moved, *mask.shape), expected)


def test_objects_far_away_or_gone_draw_nothing():
    objects = Silhouettes.of_mask(np.eye(9, dtype=bool))
    for box in ([1e18, 0, 2e18, 9], [0, -2e18, 9, -1e18], [np.nan] * 4, [4, 4, 4, 4]):
        assert not objects.drawn(np.array([box]), 9, 9).any()
