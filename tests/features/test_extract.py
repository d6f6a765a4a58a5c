"""What extraction writes, and what it computes only once."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, estimate
from pipeline.features.plan import cut
from pipeline.features.store import read_boxes, read_masks, read_samples
from pipeline.opencv import import_cv2
from tests.features.models import boxes_of, masks_of, number_of
from tests.features.rig import FRAMES, contents, make_video, spec

ALL = list(range(FRAMES))


def assert_holds(output, numbers):
    (masks,), (boxes,) = read_masks(output / "masks"), read_boxes(output / "boxes")
    assert masks.frames == len(masks.truth) == len(boxes.counts) == len(numbers)
    for index, number in enumerate(numbers):
        assert masks.start + index * masks.step == number
        np.testing.assert_array_equal(masks.mask(index), masks_of(number).any(0))
        np.testing.assert_array_equal(boxes.boxes(index), boxes_of(number))
    (samples,) = read_samples(output / "samples").values()
    assert 1 <= len(samples) <= 5 and max(samples) >= int(0.8 * len(numbers))
    for index, path in samples.items():
        picture = import_cv2().imread(str(path))
        assert number_of(picture) == numbers[index]
        blue, _, red = picture[-1, -1]
        assert red > 150 > blue


def part(files, kind):
    return {name: content for name, content in files.items() if name.startswith(kind)}


def test_every_frame_is_processed_once_by_models_built_once(finished):
    assert_holds(finished.output, ALL)
    assert finished.noted("encode") == finished.noted("detect") == ALL
    assert len(finished.noted("segmenter")) == len(finished.noted("detector")) == 1
    assert finished.noted("batch") == [2] * 6 + [4] * 12
    provenance = json.loads((finished.output / "provenance.json").read_text())
    assert provenance["devices"] == {"segmenter": {"cpu": 60}, "detector": {"cpu": 60}}


@pytest.mark.parametrize(
    ("start", "limit", "step"), [(7, 26, 1), (5, None, 4), (59, 1000, 1), (0, 3, 1)]
)
def test_start_limit_and_step(rig, start, limit, step):
    rig.run(start=start, limit=limit, step=step)
    assert_holds(rig.output, ALL[start : start + (limit or FRAMES) : step])


def test_cuts_cover_the_frames_and_fall_on_fixed_borders():
    for start, step, size in np.ndindex(25, 4, 7):
        frames, span = range(start, 70, step + 1), (step + 1) * (size + 1)
        runs = cut(frames, size + 1)
        assert [number for run in runs for number in run] == list(frames)
        assert [{n // span for n in run} for run in runs] == [
            {block} for block in sorted({n // span for n in frames})
        ]


def test_a_second_run_needs_neither_a_model_nor_the_video(cached, expected):
    cached.videos = [replace(cached.videos[0], path=cached.folder / "gone.mp4")]
    assert cached.run() == expected
    assert not cached.noted("segmenter") and not cached.noted("detector")


def test_a_trial_serves_the_full_run(rig, expected):
    rig.run(start=5, limit=30)
    rig.forget()
    assert rig.run() == expected
    assert rig.noted("encode") == ALL[:10] + ALL[30:]


def test_adding_a_video_extracts_only_that_video(cached):
    other = make_video(cached.folder / "other.mp4", frames=13, shade=40)
    names = ["../a/b é$", "a\\b\n", "bars"]
    cached.videos = [replace(other, name=names[0]), replace(other, name=names[1]), *cached.videos]
    cached.run()
    assert cached.noted("encode") == ALL[:13]
    masks = read_masks(cached.output / "masks")
    assert [(video.name, video.frames) for video in masks] == [
        *zip(names, [13, 13, 60], strict=True)
    ]
    assert list(read_samples(cached.output / "samples")) == names

    cached.videos = cached.videos[2:]
    assert not [name for name in cached.run() if "/1/" in name]


@pytest.mark.slow
def test_a_new_detector_gets_its_attention_without_the_segmenter(cached, expected):
    files = cached.run(detector=spec("AttentiveDetector"))
    assert not cached.noted("segmenter")
    assert part(files, "masks") == part(expected, "masks")
    assert part(files, "samples") == part(expected, "samples")
    (boxes,) = read_boxes(cached.output / "boxes")
    for n in ALL:
        assert boxes.boxes(n).tolist() == ([] if n % 10 == 9 else [[n, 10, n + 10, 20, 1]])

    # With another segmenter it has to run again, now on maps that were never stored.
    cached.forget()
    assert (
        cached.run(segmenter=spec("Segmenter", variant=1), detector=spec("AttentiveDetector"))
        == files
    )
    assert cached.noted("encode") == cached.noted("detect") == ALL


def test_a_detector_without_attention_is_independent_of_the_segmenter(cached):
    cached.run(segmenter=spec("Segmenter", variant=1))
    assert cached.noted("encode") == ALL and not cached.noted("detector")


def test_a_quantised_feature_is_decoded_beside_the_exact_one(cached):
    cached.run(feature_precision="int8")
    assert_holds(cached.output, ALL)
    assert cached.noted("encode") == ALL and not cached.noted("detector")
    (masks,) = read_masks(cached.output / "masks")
    for number in (3, 17, 42):
        np.testing.assert_array_equal(
            masks.received.mask(number), masks_of(round(number, -1)).any(0)
        )
    assert masks.feature_bytes.tolist() == [2 + 4] * FRAMES


@pytest.mark.parametrize(("history", "start", "step"), [(14, 0, 1), (3, 1, 2), (100, 0, 1)])
@pytest.mark.slow
def test_a_stateful_model_has_the_same_past_with_any_number_of_workers(rig, history, start, step):
    changes = {
        "detector": spec("RememberingDetector", history=history),
        "start": start,
        "step": step,
    }
    alone = rig.run(**changes)
    (boxes,) = read_boxes(rig.output / "boxes")
    numbers = ALL[start::step]
    for index in range(len(numbers)):
        first = index - index % 10
        past = numbers[first - history : first] if first >= history else numbers[:history]
        assert boxes.boxes(index)[:, 0].tolist() == past + numbers[first : index + 1]
    shutil.rmtree(rig.cache)
    assert rig.run(LocalExecutor(3), **changes) == alone


def test_estimate_counts_what_is_cached_and_writes_nothing(rig, cached):
    cached.shards("boxes")[1].unlink()
    cached.shards("masks")[4].write_bytes(b"damaged")
    before = contents(cached.cache)
    warm = estimate(cached.videos, cached.extraction, cached.cache)
    cold = estimate(cached.videos, cached.extraction, cached.folder / "none")
    assert (warm.frames, warm.cached_frames, warm.shards, warm.cached_shards) == (60, 40, 6, 4)
    assert cold.cached_frames == 0 and cold.disk_bytes > warm.disk_bytes > 0
    assert contents(cached.cache) == before and not (cached.folder / "none").exists()


def test_a_changed_video_is_not_cached_under_its_old_key(rig):
    rig.videos = [make_video(rig.folder / "clip.mp4")]
    make_video(rig.folder / "clip.mp4", shade=40)
    with pytest.raises(InputError, match=r"clip\.mp4 has changed"):
        rig.run()
    (rig.folder / "clip.mp4").unlink()
    with pytest.raises(InputError, match=r"clip\.mp4 is gone"):
        rig.run()
    assert not rig.shards()


def test_a_folder_of_the_users_is_not_replaced(cached):
    (cached.output / "masks").mkdir(parents=True)
    (cached.output / "masks" / "mine.png").write_text("mine")
    with pytest.raises(InputError, match="masks would be replaced"):
        cached.run()
    assert contents(cached.output) == {"masks/mine.png": b"mine"}


def test_impossible_requests_are_refused(rig):
    for change in [{"step": 0}, {"start": -1}, {"limit": 0}, {"shard_frames": 10**9}]:
        with pytest.raises(InputError, match=f"^{next(iter(change))}="):
            Extraction(spec("Segmenter"), spec("Detector"), **change)
    with pytest.raises(InputError, match="has 60 frames"):
        rig.run(start=60)
    rig.videos *= 2
    with pytest.raises(InputError, match="2 videos are called bars"):
        rig.run()


@pytest.mark.parametrize(
    ("role", "absent", "kept"), [("segmenter", "masks", "boxes"), ("detector", "boxes", "masks")]
)
def test_a_model_that_is_none_is_not_run(rig, expected, role, absent, kept):
    files = rig.run(**{role: None})
    assert not rig.noted(role) and not rig.shards(absent)
    assert json.loads(files[f"{absent}/index.json"])["videos"] == []
    assert part(files, kept) == part(expected, kept)
    (samples,) = read_samples(rig.output / "samples").values()
    assert [number_of(import_cv2().imread(str(path))) for path in samples.values()] == [*samples]
    assert len(samples) == 4
