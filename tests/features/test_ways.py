"""Extraction for ways of sending. Each way here delivers the frame after the one that was sent."""

from dataclasses import replace

import numpy as np

from pipeline.features import watchdog
from pipeline.features.extract import estimate
from pipeline.features.store import read_arrived, read_masks
from pipeline.features.worker import Worker
from pipeline.sampling.sample import Sample
from pipeline.sending.spec import FLOATS, WaySpec
from tests.features.models import boxes_of, filled, masks_of
from tests.features.rig import FRAMES, spec, wait_for
from tests.sending.ways import way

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
    ways = {"mask_ways": (FEATURE, FRAME), "detector": None}
    run(rig, sample=Sample(0.5, max_age=5, stride=2), **ways)
    taken = read_masks(rig.output / "masks")[0].measured
    assert all(
        np.array_equal(arrived(rig, "masks", w)[0].measured, taken) for w in (FEATURE, FRAME)
    )
    whole = run(rig, **ways)
    assert len(rig.noted("encode")) == 2 * np.sum(~taken)
    for shard in rig.shards():
        if shard.name.startswith("0000010"):
            shard.write_bytes(b"damaged")
    assert run(rig, **ways) == whole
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


class StuckDetector:
    def detect(self, frames, attention):
        wait_for(lambda: len(StuckDetector.said()) >= 2)
        return [np.empty((0, 5))]


def test_a_model_that_does_not_return_is_named_now_and_then(rig, caplog, monkeypatch):
    monkeypatch.setattr(watchdog, "FIRST_SECONDS", 0.05)
    monkeypatch.setattr(watchdog, "POLL_SECONDS", 0.01)

    def said():
        return [line for line in caplog.messages if "StuckDetector.detect has not returned" in line]

    monkeypatch.setattr(StuckDetector, "said", said, raising=False)
    detector = replace(spec(""), target=f"{__name__}.StuckDetector")
    run(rig, segmenter=None, detector=detector, limit=1)
    assert all(line.endswith("on frame 0 of bars") for line in said())
