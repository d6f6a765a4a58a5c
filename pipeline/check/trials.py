"""Timing a model on a few frames, through the recorders that a run uses."""

import time
from dataclasses import dataclass, replace
from statistics import mean
from typing import Any

import numpy as np

from pipeline.check.footage import TrialFrames
from pipeline.features.packing import mask_words, words_to_mask
from pipeline.features.recorders import BoxRecorder, MaskRecorder, boxes_of
from pipeline.features.shards import records_of
from pipeline.models.base import Feature, Frames

# A model that has taken this long is given no more frames.
PATIENCE_SECONDS = 6


@dataclass(frozen=True)
class Trial:
    seconds: float  # for a frame
    found: Frames  # for each frame, the union of its masks, or its boxes
    attention: Frames = ()
    feature: Feature | None = None  # a segmenter's, of the last frame
    encoder_seconds: float = 0.0


def try_segmenter(
    model: Any, name: str, footage: TrialFrames, feature_precision: str, boxes: Frames = ()
) -> Trial:
    """If the detector left `boxes` for few frames, the last serve the later frames too."""
    footage.restart(model, name)
    positions = range(len(footage.frames) if boxes else 0)
    task = replace(footage.task, prompts={p: boxes[min(p, len(boxes) - 1)] for p in positions})
    recorder = MaskRecorder(model, name, task, feature_precision)
    attention, seconds = [], []
    for frame in footage.frames:
        start = time.perf_counter()
        attention.append(np.asarray(recorder.add(frame)))
        seconds.append(time.perf_counter() - start)
        if sum(seconds) > PATIENCE_SECONDS and (len(seconds) > 1 or seconds[0] > 20):
            break
    height, width = footage.frames[0].shape[:2]
    records = records_of(recorder.finish()).values()
    unions = [words_to_mask(mask_words(record.truth), height, width) for record in records]
    # The first frame also loads the device's kernels.
    return Trial(mean(seconds[1:] or seconds), unions, attention, *recorder.last_encoded)


def try_detector(model: Any, name: str, footage: TrialFrames, attention: Frames) -> Trial:
    """If the segmenter left few `attention` maps, they serve the later frames too."""
    for _ in range(2):
        footage.restart(model, name)
        recorder, start = BoxRecorder(model, name, footage.task), time.perf_counter()
        for index, frame in enumerate(footage.frames):
            recorder.add(frame, attention[min(index, len(attention) - 1)] if attention else None)
            if time.perf_counter() - start > PATIENCE_SECONDS:
                break
        arrays = recorder.finish()
        if (seconds := time.perf_counter() - start) > 3 * PATIENCE_SECONDS:
            break
    boxes = boxes_of(arrays)
    return Trial(seconds / len(boxes), boxes)
