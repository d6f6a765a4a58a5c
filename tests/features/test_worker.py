"""Decoding, and the checks on what models return."""

import sys
import threading
from dataclasses import replace

import pytest

from pipeline.errors import InputError
from pipeline.features.frames import FRAMES_AHEAD, read_ahead
from pipeline.features.plan import plan
from pipeline.features.worker import Worker
from pipeline.opencv import import_cv2
from pipeline.sources.video import FrameReader
from tests.features.rig import FRAMES, spec


def work(rig, **changes):
    extraction = replace(rig.extraction, **changes)
    worker = Worker(extraction, "cpu", import_cv2().getNumThreads())
    for task in plan(rig.videos, extraction, rig.cache)[0]:
        assert worker.run(task)


@pytest.fixture(autouse=True)
def keep_torch_threads(monkeypatch):
    """A worker sets the thread count of torch, if some other test has imported it."""
    if torch := sys.modules.get("torch"):
        monkeypatch.setattr(torch, "set_num_threads", lambda threads: None)


@pytest.mark.parametrize("history", [0, 4, 25])
def test_each_frame_is_decoded_once_although_models_relearn_the_past(rig, monkeypatch, history):
    decoded, read = [], FrameReader.read_frames

    def watched(self, numbers):
        decoded.extend(numbers)
        return read(self, numbers)

    monkeypatch.setattr(FrameReader, "read_frames", watched)
    work(rig, detector=spec("RememberingDetector", history=history))
    assert decoded == list(range(FRAMES))


def test_decoding_goes_on_while_the_caller_works_but_only_so_far():
    decoded, ahead = [], threading.Event()

    def source():
        for number in range(1000):
            decoded.append(number)
            if len(decoded) == 2 * FRAMES_AHEAD:
                ahead.set()
            yield number

    frames = read_ahead(source())
    assert next(frames) == 0
    assert ahead.wait(60)
    frames.close()
    assert len(decoded) == 2 * FRAMES_AHEAD


def test_a_video_that_ends_early_gives_no_short_shard(rig):
    rig.videos = [replace(rig.videos[0], frames=65)]
    with pytest.raises(InputError, match=r"bars\.mp4"):
        work(rig)
    assert len(rig.shards("masks")) == 6


@pytest.mark.parametrize(
    ("model", "fault", "message"),
    [
        ("Segmenter", "bare", r"encode returned a uint8 array .* must return a .*Feature"),
        ("Segmenter", "nan", r"encode returned .* with NaN"),
        ("Segmenter", "flat", r"decode returned a bool array of shape \(50, 70\)"),
        ("Segmenter", "bytes", r"decode returned a uint8 array"),
        ("Segmenter", "size", r"decode .* \(2, 49, 70\) at frame 0 of bars.* \(masks, 50, 70\)"),
        ("Detector", "none", r"detect returned None"),
        ("Detector", "count", r"detect returned a list of 0"),
        ("Detector", "columns", r"detect .* \(1, 4\) .* \(boxes, 5\)"),
        ("Detector", "infinite", r"detect .* with NaN or infinity"),
        ("Detector", "corners", r"detect .* left <= right"),
    ],
)
def test_a_wrong_result_names_the_model(rig, model, fault, message):
    with pytest.raises(InputError, match=rf"models\.Faulty{model}\.{message}"):
        work(rig, **{model.lower(): spec(f"Faulty{model}", fault=fault)})
    assert not rig.shards()
