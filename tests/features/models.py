"""Plug-in models whose right output is known, and which tell the test what they do.

They read a frame's number off its bars. Through the folder in AOI_TEST_CONTROL they write a
journal, and can be made to wait or die at a frame, without any change to their cache key.
"""

import logging
import os
import signal
import time
from pathlib import Path

import numpy as np

from pipeline.models.base import Feature

CONTROL = "AOI_TEST_CONTROL"
# 3,500 pixels do not fill a whole number of words.
WIDTH, HEIGHT = 70, 50
BITS = 7


def draw(number, shade=0):
    frame = np.full((HEIGHT, WIDTH, 3), (200, 90 + shade, 20), np.uint8)
    for bit in range(BITS):
        frame[:32, 10 * bit : 10 * bit + 10] = 255 * (number >> bit & 1)
    return frame


def number_of(frame):
    return sum(int(frame[16, 10 * bit + 5, 1] > 127) << bit for bit in range(BITS))


def masks_of(number):
    """A square that moves, and a strip too thin for a vehicle. Every tenth frame has neither."""
    masks = np.zeros((2, HEIGHT, WIDTH), bool)
    masks[0, 10:20, number % 60 : number % 60 + 10] = True
    masks[1, -1, number % 50 :] = True
    return masks[:0] if number % 10 == 9 else masks


def boxes_of(number):
    return np.array([[number, k, number + 2, k + 3, 0.5] for k in range(number % 3)]).reshape(-1, 5)


def note(event, value=""):
    with (Path(os.environ[CONTROL]) / "journal").open("a") as journal:
        journal.write(f"{event} {value or 0} {os.getpid()}\n")


def _obey(number):
    control = Path(os.environ[CONTROL])
    if (control / f"hold-{number}").exists():
        note("holding", number)
        deadline = time.monotonic() + 300
        while (control / f"hold-{number}").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
    if (control / f"die-{number}").exists():
        os.kill(os.getpid(), signal.SIGKILL)


class Segmenter:
    def __init__(self, variant=0):
        note("segmenter")
        note("threads", os.environ.get("OMP_NUM_THREADS"))
        print("a model may print")

    def encode(self, frame):
        number = number_of(frame)
        _obey(number)
        note("encode", number)
        frame[:] = 0  # And it may spoil its input.
        # In int8 the second value makes the steps 10 wide.
        return Feature(np.array([number, 1270], np.float32), frame.shape[:2])

    def decode(self, feature):
        return masks_of(round(float(feature.data[0])))


class PromptedSegmenter(Segmenter):
    """Fills each box. Its feature is two arrays, of 8 and 12 bytes."""

    uses_boxes = True

    def encode(self, frame):
        feature = super().encode(frame)
        return Feature(feature.data, feature.frame_size, extra=(np.ones(3, np.float32),))

    def decode(self, feature):
        assert feature.extra[0].tolist() == [1, 1, 1]
        return filled(feature.boxes)


def filled(boxes):
    masks = np.zeros((len(boxes), HEIGHT, WIDTH), bool)
    for mask, (left, top, right, bottom, _) in zip(masks, boxes.astype(int), strict=True):
        mask[top:bottom, left:right] = True
    return masks


class Detector:
    batch_size = 4

    def __init__(self, variant=0):
        note("detector")

    def detect(self, frames, attention):
        assert attention is None
        note("batch", len(frames))
        for frame in frames:
            note("detect", number_of(frame))
        return [boxes_of(number_of(frame)) for frame in frames]


class AttentiveDetector:
    """Boxes what the attention map covers."""

    uses_attention = True

    def detect(self, frames, attention):
        ((rows, columns),) = map(np.nonzero, attention)
        note("detect", number_of(frames[0]))
        if not len(rows):
            return [np.empty((0, 5))]
        return [np.array([[columns.min(), rows.min(), columns.max() + 1, rows.max() + 1, 1]])]


class RememberingDetector:
    """Reports every frame that it has seen since its restart."""

    def __init__(self, history):
        self.history = history

    def restart(self, frames):
        self.seen = [number_of(frame) for frame in frames]
        for frame in frames:
            frame[:] = 0

    def detect(self, frames, attention):
        self.seen.append(number_of(frames[0]))
        return [np.array([[number, 0, number, 0, 1] for number in self.seen])]


class DeviceSegmenter(Segmenter):
    """Counts as a torch model, because it takes a device."""

    def __init__(self, device):
        super().__init__()
        note("device", device)


class WarningSegmenter(Segmenter):
    def encode(self, frame):
        logging.getLogger("pipeline.models.test").warning("trying a smaller batch")
        return super().encode(frame)


class FaultySegmenter(Segmenter):
    def __init__(self, fault):
        self.fault = fault

    def encode(self, frame):
        faults = {"bare": frame, "nan": Feature(np.array([np.nan]), frame.shape[:2])}
        return faults[self.fault] if self.fault in faults else super().encode(frame)

    def decode(self, feature):
        masks = super().decode(feature)
        return {"flat": masks[0], "bytes": masks.astype(np.uint8), "size": masks[:, 1:]}[self.fault]


class FaultyDetector:
    def __init__(self, fault):
        self.fault = fault

    def detect(self, frames, attention):
        return {
            "none": None,
            "count": [],
            "columns": [np.zeros((1, 4))],
            "infinite": [np.full((1, 5), np.inf)],
            "corners": [np.array([[30, 30, 5, 5, 1]])],
        }[self.fault]
