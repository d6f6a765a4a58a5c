"""Extracting a sample: no frame is computed twice, whatever came before."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from benchmarks.models import CONF
from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import estimate
from pipeline.features.store import read_masks
from pipeline.models.motion import MotionSegmenter
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from tests.features.models import masks_of
from tests.features.rig import FRAMES, spec
from tests.features.test_ways import InProcess


def sample(share):
    return Sample(share, max_age=5, stride=2)


def test_only_the_sample_is_segmented_and_every_frame_is_detected(rig):
    planned = estimate(rig.videos, replace(rig.extraction, sample=sample(0.25)), rig.cache)
    rig.run(sample=sample(0.25))
    (masks,) = read_masks(rig.output / "masks")
    assert rig.noted("encode") == np.flatnonzero(masks.measured).tolist()
    assert rig.noted("detect") == list(range(FRAMES))
    assert planned.calls == {"segmenter": 15, "detector": FRAMES}
    assert masks.measured.sum() == 15
    for frame in rig.noted("encode"):
        assert np.array_equal(masks.mask(frame), masks_of(frame).any(axis=0))


def test_raising_the_share_computes_each_frame_once_and_ends_as_a_full_run(rig, expected):
    for share in (0.25, 0.5):
        rig.run(LocalExecutor(2), sample=sample(share))
    assert rig.run() == expected
    assert rig.noted("encode") == rig.noted("detect") == list(range(FRAMES))


def test_a_full_cache_serves_any_share(cached, tmp_path):
    served = cached.run(sample=sample(0.25))
    assert cached.noted("segmenter") == []
    cached.cache = tmp_path / "empty"
    assert cached.run(sample=sample(0.25)) == served


def test_a_killed_run_loses_at_most_its_shard(rig):
    rig.extraction = replace(rig.extraction, sample=sample(0.5))
    frames = np.flatnonzero(rig.extraction.measured(rig.videos[0])).tolist()
    rig.hold(frames[-1])
    rig.start()
    rig.holders()
    rig.close()
    rig.forget()
    rig.run()
    assert set(rig.noted("encode")) <= {f for f in frames if f // 10 == frames[-1] // 10}
    assert np.flatnonzero(read_masks(rig.output / "masks")[0].measured).tolist() == frames


def test_what_sampling_cannot_serve_is_refused_before_any_work(rig):
    with pytest.raises(InputError, match="The least that would do"):
        rig.run(sample=sample(0.02))
    with pytest.raises(InputError, match="profile=paper_plain"):
        rig.run(sample=sample(0.5), detector=spec("AttentiveDetector"))
    assert rig.noted("segmenter") == []


def test_motion_skips_the_frames_that_a_sample_leaves_out(rig, monkeypatch, caplog):
    encoded, encode = [], MotionSegmenter.encode
    monkeypatch.setattr(MotionSegmenter, "encode", lambda *both: encoded.append(1) or encode(*both))
    motion = ModelSpec.from_config(yaml.safe_load((CONF / "segmenter/motion.yaml").read_text()))
    rig.run(InProcess(), segmenter=motion, detector=None, sample=Sample(0.3, max_age=5, stride=2))
    assert len(encoded) == 18 and "skip" not in caplog.text
