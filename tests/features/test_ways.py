"""Extraction for ways of sending. Each way here delivers the frame after the one that was sent."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.features import frames, recorders
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import estimate
from pipeline.features.store import read_arrived, read_masks
from pipeline.features.worker import Worker
from pipeline.models.catalogue import MOTION
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from pipeline.sending.spec import FLOATS, WaySpec
from tests.features.models import boxes_of, draw, filled, masks_of
from tests.features.rig import FRAMES, spec, wait_for
from tests.sending import ways
from tests.sending.ways import video_way, way

FRAME, FEATURE = way("NextFrame"), way("NextFeature")
HALF = WaySpec.from_config("half", {"_target_": FLOATS, "precision": "fp16"})
EVERY = list(range(FRAMES))


class InProcess:
    def run(self, tasks, extraction, cache, advance):
        worker = Worker(extraction, "cpu", threads=1)
        for task in tasks:
            assert worker.run(task)


def run(rig, **changes):
    rig.forget()
    return rig.run(InProcess(), **changes)


def arrived(rig, kind, way):
    return read_arrived(rig.output / kind, kind, way.name)["bars"]


def test_ways_share_the_encoder_and_leave_the_truth_as_it_was(rig, expected):
    files = run(rig, mask_ways=(FEATURE, HALF))
    assert rig.noted("encode") == EVERY
    assert {name: file for name, file in files.items() if "/ways/" not in name} == expected
    for sent, ahead, size in ((FEATURE, 1, 3), (HALF, 0, 4)):
        masks, sizes = arrived(rig, "masks", sent)
        assert all(np.array_equal(masks.mask(n), masks_of(n + ahead).any(0)) for n in EVERY)
        assert sizes.tolist() == [size] * FRAMES


def test_adding_a_way_computes_only_that_way(rig):
    run(rig, mask_ways=(FEATURE,))
    more = {"mask_ways": (FEATURE, FRAME), "box_ways": (FRAME,)}
    work = estimate(rig.videos, replace(rig.extraction, **more), rig.cache)
    assert work.calls == {"segmenter": FRAMES, "detector": FRAMES}
    run(rig, **more)
    assert rig.noted("encode") == rig.noted("detect") == [n + 1 for n in EVERY]
    boxes, sizes = arrived(rig, "boxes", FRAME)
    assert all(np.array_equal(boxes[n], boxes_of(n + 1)) for n in EVERY)
    assert sizes.tolist() == arrived(rig, "masks", FRAME)[1].tolist() == [1, 2] * (FRAMES // 2)
    run(rig, mask_ways=(replace(FRAME, name="renamed"), FRAME))
    assert rig.noted("segmenter") == []


def test_a_sample_serves_a_larger_one_and_a_damaged_shard_is_made_again(rig):
    chosen = {"mask_ways": (FEATURE, FRAME), "detector": None}
    run(rig, sample=Sample(0.5, max_age=5, stride=2), **chosen)
    taken = read_masks(rig.output / "masks")[0].measured
    assert all(
        np.array_equal(arrived(rig, "masks", w)[0].measured, taken) for w in (FEATURE, FRAME)
    )
    whole = run(rig, **chosen)
    assert len(rig.noted("encode")) == 2 * np.sum(~taken)
    for shard in rig.shards():
        if shard.name.startswith("0000010"):
            shard.write_bytes(b"damaged")
    assert run(rig, **chosen) == whole
    assert len(rig.noted("encode")) == 2 * 10


def test_the_receiver_finds_its_own_prompts_in_a_frame(rig):
    run(rig, segmenter=spec("PromptedSegmenter"), mask_ways=(FEATURE, FRAME))
    for sent, ahead in ((FEATURE, 0), (FRAME, 1)):
        masks, _ = arrived(rig, "masks", sent)
        assert all(np.array_equal(masks.mask(n), filled(boxes_of(n + ahead)).any(0)) for n in EVERY)
    assert arrived(rig, "masks", FEATURE)[1].tolist() == [3 + 20 * (n % 3) for n in EVERY]
    assert arrived(rig, "masks", FRAME)[1].tolist() == [1 + n % 2 for n in EVERY]


def test_prompts_that_only_the_source_can_find_are_sent_with_the_frame(rig):
    models = {"segmenter": spec("PromptedSegmenter"), "mask_ways": (FRAME,), "limit": 3}
    run(rig, detector=spec("RememberingDetector", history=0), **models)
    assert arrived(rig, "masks", FRAME)[1].tolist() == [1 + 20, 2 + 40, 1 + 60]
    run(rig, detector=None, given_boxes={"bars": {2: boxes_of(2)}}, **models)
    assert arrived(rig, "masks", FRAME)[1].tolist() == [0, 0, 1 + 40]


def test_a_detector_gets_the_attention_of_the_frame_that_arrived(rig):
    run(rig, detector=spec("AttentiveDetector"), box_ways=(FRAME,), limit=5)
    assert [boxes[0, 0] for boxes in arrived(rig, "boxes", FRAME)[0]] == [1, 2, 3, 4, 5]


def test_a_stream_does_not_depend_on_the_shards_the_workers_or_the_sample(rig):
    video = video_way(keyframe_seconds=2.5)
    rig.extraction = replace(rig.extraction, mask_ways=(video,), box_ways=(video,), start=7)

    def streamed(files):
        return {name: file for name, file in files.items() if "/ways/" in name}

    whole = streamed(run(rig, shard_frames=FRAMES))
    masks, sizes = arrived(rig, "masks", video)
    assert all(np.array_equal(masks.mask(n - 7), masks_of(n).any(0)) for n in EVERY[7:])
    assert sorted(np.argsort(sizes)[-2:] + 7) == [25, 50]  # the keyframes
    assert streamed(rig.run(LocalExecutor(2), shard_frames=9)) == whole
    for shard in rig.shards():
        if shard.name.startswith("0000036"):
            shard.write_bytes(b"damaged")
    assert streamed(run(rig, shard_frames=9)) == whole
    assert len(rig.noted("encode")) == 2 * 9
    rig.cache = rig.folder / "another"
    sampled = streamed(run(rig, sample=Sample(0.3, max_age=5, stride=2)))
    masks, some = arrived(rig, "masks", video)
    assert some.tolist() == (sizes * masks.measured).tolist()
    assert sampled["masks/0/ways/video/gap_sizes.npy"] == whole["masks/0/ways/video/gap_sizes.npy"]


def test_a_model_with_a_past_learns_from_the_frames_that_the_stream_carries(rig, monkeypatch):
    monkeypatch.setattr(ways, "draw", lambda number: draw(number + 1))
    detector, skips = spec("RememberingDetector", history=4), way("Skips")
    run(rig, segmenter=None, detector=detector, box_ways=(skips,), start=27, step=2, limit=6)
    boxes, sizes = arrived(rig, "boxes", skips)
    assert boxes[0][:, 0].tolist() == [20, 22, 24, 26, 28]
    assert sizes.tolist() == [16] * 3


@pytest.mark.parametrize("segmenter", [None, "Segmenter", "PromptedSegmenter"])
def test_an_estimate_counts_the_frames_that_a_stream_has_to_compress(rig, monkeypatch, segmenter):
    calls, compress = [], ways.Skips.compress
    monkeypatch.setattr(ways.Skips, "compress", lambda *both: calls.append(1) or compress(*both))
    skips = (way("Skips"),)
    masks = {"segmenter": segmenter and spec(segmenter), "mask_ways": skips if segmenter else ()}
    rig.extraction = replace(rig.extraction, box_ways=skips, limit=50, **masks)
    planned = estimate(rig.videos, rig.extraction, rig.cache).calls["send.skips"]
    run(rig)
    assert planned == pytest.approx(len(calls), rel=0.02)
    assert not estimate(rig.videos, rig.extraction, rig.cache).calls.get("send.skips")


def test_the_segmenters_pass_keeps_what_the_detector_will_relearn(rig, monkeypatch):
    monkeypatch.setattr(frames, "BYTES_RECENT", 0)
    relearnt, feed = [], frames.FrameWindow.recall

    def recall(window, number):
        relearnt.extend([] if number in window._chosen else [number])
        return feed(window, number)

    monkeypatch.setattr(frames.FrameWindow, "recall", recall)
    detector = spec("RememberingDetector", history=4)
    run(rig, segmenter=spec("PromptedSegmenter"), detector=detector, start=10)
    assert relearnt == [6, 7, 8, 9]


@pytest.mark.parametrize("shard_frames", [4, 7, 10])
def test_a_stream_is_not_encoded_again_for_the_past_of_each_shard(rig, monkeypatch, shard_frames):
    monkeypatch.setattr(frames, "BYTES_RECENT", 0)
    sent, decompress = [], ways.Skips.decompress
    monkeypatch.setattr(ways.Skips, "decompress", lambda *both: sent.append(1) or decompress(*both))
    # It takes every third frame of its past.
    options = {"history": 36, "threshold": 28, "min_area": 0.0005, "max_side": 320}
    chosen = {
        "segmenter": None,
        "detector": ModelSpec(MOTION, options),
        "box_ways": (way("Skips"),),
    }
    run(rig, shard_frames=shard_frames, **chosen)
    assert len(sent) <= options["history"] + FRAMES


class StuckDetector:
    def detect(self, frames, attention):
        wait_for(lambda: len(StuckDetector.said()) >= 2)
        return [np.empty((0, 5))]


def test_a_model_that_does_not_return_is_named_now_and_then(rig, caplog, monkeypatch):
    monkeypatch.setattr(recorders, "FIRST_SECONDS", 0.05)
    monkeypatch.setattr(recorders, "POLL_SECONDS", 0.01)

    def said():
        return [line for line in caplog.messages if "StuckDetector.detect has not returned" in line]

    monkeypatch.setattr(StuckDetector, "said", said, raising=False)
    detector = replace(spec(""), target=f"{__name__}.StuckDetector")
    run(rig, segmenter=None, detector=detector, limit=1)
    assert all(line.endswith("on frame 0 of bars") for line in said())
