"""Masks that lie beside footage are not a second camera."""

import numpy as np
import pytest

from pipeline.sources.local import find_recordings
from tests.sources.filming import film, road
from tests.sources.test_images import save

COUNT = 12


def frames(seed=0):
    noise = np.random.default_rng(seed).integers(-4, 5, (COUNT, 96, 128, 3))
    return list((np.array(road(COUNT, seed=seed)) + noise).clip(0, 255).astype(np.uint8))


def masks(value=255, dtype=np.uint8):
    return [((picture != 96).any(2) * value).astype(dtype) for picture in road(COUNT)]


def numbered(pattern):
    return [pattern.format(number) for number in range(1, COUNT + 1)]


@pytest.mark.parametrize(
    ("folder", "pattern", "pictures"),
    [
        ("groundtruth", "gt{:06}.png", [np.full((96, 128), 85, np.uint8)] * 8 + masks()[8:]),
        ("wahrheit", "{}.png", masks(1)),
        ("b", "{}.png", masks(2001, np.uint16)),
        ("b", "{}.jpg", masks()),
        ("Annotations/480p", "{}.png", road(COUNT, (64, 48))),
        ("input", "{}_m.png", masks()),
        ("input", "{}.png", masks()),
    ],
    ids=["CDnet", "classes", "16 bits", "JPEG", "smaller", "same folder", "same names"],
)
def test_masks_beside_frames(tmp_path, caplog, folder, pattern, pictures):
    save(tmp_path / "input", numbered("{}.jpg"), frames())
    save(tmp_path / folder, numbered(pattern), pictures)
    found = find_recordings(tmp_path)
    assert list(found) == ["input"] and list(found["input"].parts) == numbered("{}.jpg")
    assert "as masks and not footage" in caplog.text


def test_masks_beside_a_video_and_as_a_video(tmp_path):
    film(tmp_path / "north.mp4", frames())
    film(tmp_path / "north_mask.mp4", [np.dstack([mask] * 3) for mask in masks()])
    save(tmp_path / "b", numbered("{}.png"), masks())
    assert list(find_recordings(tmp_path)) == ["north"]


def test_masks_that_are_the_labels_are_no_surprise(tmp_path, caplog):
    save(tmp_path / "input", numbered("{}.jpg"), frames())
    labels = save(tmp_path / "gt", numbered("{}.png"), masks())
    assert list(find_recordings(tmp_path, labels=[labels])) == ["input"] and not caplog.text


def test_footage_stays_whatever_its_name_and_however_dark(tmp_path, caplog):
    save(tmp_path / "labels", numbered("{}.png"), frames())
    save(tmp_path / "night", numbered("{}.png"), [frame // 8 for frame in frames(1)])
    save(tmp_path / "rendered", numbered("{}.png"), road(COUNT, (64, 48)))
    assert list(find_recordings(tmp_path)) == ["labels", "night", "rendered"] and not caplog.text


def test_flat_pictures_without_black_stay_with_a_warning(tmp_path, caplog):
    save(tmp_path, numbered("{}.png"), frames())
    save(tmp_path, numbered("{}_L.png"), [mask // 2 + 64 for mask in masks()])
    assert len(find_recordings(tmp_path)) == 2
    assert "1_L.png and the pictures after it are flat" in caplog.text


def test_masks_alone_are_read_with_a_warning(tmp_path, caplog):
    assert len(find_recordings(save(tmp_path / "masks", numbered("{}.png"), masks()))) == 1
    assert "seems to hold masks" in caplog.text


def test_cdnet_is_one_video(reference):
    assert list(find_recordings(reference / "cdnet/highway")) == ["input"]
