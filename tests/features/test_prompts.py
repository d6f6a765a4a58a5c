"""A segmenter that is prompted by the detector's boxes."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.features.extract import Extraction
from pipeline.features.plan import plan
from pipeline.features.store import read_masks
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from pipeline.sources.video import Video
from tests.features.models import boxes_of, filled
from tests.features.rig import FRAMES, spec


@pytest.fixture
def rig(rig):
    rig.extraction = replace(rig.extraction, segmenter=spec("PromptedSegmenter"))
    return rig


def assert_fills_the_boxes(rig, frames, array_bytes=20):
    (masks,) = read_masks(rig.output / "masks")
    assert np.flatnonzero(masks.measured).tolist() == list(frames)
    for frame in frames:
        assert np.array_equal(masks.mask(frame), filled(boxes_of(frame)).any(axis=0))
        assert masks.feature_bytes[frame] == array_bytes + 20 * len(boxes_of(frame))


def test_each_frame_gets_its_own_boxes_and_pays_for_them(rig):
    rig.run(sample=Sample(0.5, max_age=5, stride=2))
    assert_fills_the_boxes(rig, rig.noted("encode"))
    rig.run()
    assert_fills_the_boxes(rig, range(FRAMES))
    assert rig.noted("encode") == rig.noted("detect") == list(range(FRAMES))


def test_a_lower_precision_applies_to_every_array_but_not_to_the_boxes(rig):
    rig.run(feature_precision="fp16", limit=10)
    assert_fills_the_boxes(rig, range(10), array_bytes=10)


def test_another_detector_gives_other_masks_only_if_it_prompts(rig, tmp_path):
    def folder(segmenter, variant):
        extraction = Extraction(spec(segmenter), spec("Detector", variant=variant))
        return plan(rig.videos, extraction, tmp_path)[0][0].masks.parent

    assert folder("PromptedSegmenter", 0) != folder("PromptedSegmenter", 1)
    assert folder("Segmenter", 0) == folder("Segmenter", 1)


def test_boxes_from_files_prompt_the_frames_that_have_labels(rig):
    given = {frame: boxes_of(frame) for frame in range(5, 30, 2)}
    rig.run(detector=None, given_boxes={"bars": given})
    assert_fills_the_boxes(rig, given)
    given[5] = np.array([[0, 0, 9, 9, 1.0]])
    rig.run(detector=None, given_boxes={"bars": given})
    assert read_masks(rig.output / "masks")[0].mask(5).sum() == 81


def test_a_circle_and_a_lack_of_boxes_are_refused(rig):
    with pytest.raises(InputError, match="neither can run first"):
        rig.run(detector=spec("AttentiveDetector"))
    with pytest.raises(InputError, match="bars has none"):
        rig.run(detector=None)


def test_the_key_of_released_settings_is_as_it_was(tmp_path):
    options = {"history": 100, "threshold": 25, "min_area": 0.001, "max_side": 640}
    motion = ModelSpec("pipeline.models.motion.MotionSegmenter", options)
    video = Video("road", tmp_path, "0" * 64, 10, 64, 64, None)
    ((task,),) = plan([video], Extraction(motion, None), tmp_path)
    assert task.masks.parent.name == "masks-e797d7775338de252c587c65efd6eeb0"
