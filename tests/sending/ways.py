"""Ways whose effect on the models of tests.features.models is known."""

import os

import numpy as np

from pipeline import Way
from pipeline.sending.spec import WaySpec
from tests.features.models import draw, number_of


def way(name, **options):
    return WaySpec.from_config(name.lower(), {"_target_": f"{__name__}.{name}", **options})


def video_way(**options):
    config = {"_target_": "pipeline.sending.video.VideoStream", "qp": 28} | options
    return WaySpec.from_config("video", config)


class NextFrame(Way):
    """Delivers the frame after, so that an update is exactly right one frame later."""

    sends = "frame"

    def compress(self, value):
        return bytes([number_of(value)] * (1 + number_of(value) % 2))

    def decompress(self, stream):
        return draw(stream[0] + 1)


class NextFeature(Way):
    sends = "feature"

    def compress(self, value):
        number, value[0][:] = round(float(value[0][0])), 0  # It may spoil its input.
        return bytes([number] * 3)

    def decompress(self, stream):
        return [np.array([stream[0] + 1, 0]), *map(np.ones, self.shapes[1:])]


class Nothing(Way):
    sends = "output"

    def compress(self, value):
        return np.array(value.shape if value.dtype == bool else (0, 5), "<u2").tobytes()

    def decompress(self, stream):
        shape = np.frombuffer(stream, "<u2")
        return np.zeros(shape, bool if shape[0] else float)


class Faulty(Way):
    sends = "frame"

    def __init__(self, fault):
        self.fault = fault

    def compress(self, value):
        self.kept = value
        return value if self.fault == "array" else b""

    def decompress(self, stream):
        if self.fault == "cheats":
            return self.kept
        return {"small": draw(0)[1:], "floats": draw(0) / 255, "none": None}[self.fault]


class Skips(Way):
    """A keyframe takes 100 bytes, and any other update 10 and 3 for each frame since the last."""

    sends, has_memory, keyframe_seconds = "frame", True, 2.5
    last = None

    def compress(self, value):
        last, self.last = self.last, number_of(value)
        if last is None:
            return bytes([self.last] * 100)
        return bytes([self.last - last] * (10 + 3 * (self.last - last)))

    def decompress(self, stream):
        self.last = stream[0] + (self.last or 0)
        return draw(self.last)


class HiddenSkips(Skips):
    has_memory = False


class Changes(Way):
    """The places of the pixels that differ from the last mask, at two bytes each."""

    sends, has_memory, keyframe_seconds = "output", True, 2.5
    last = False

    def compress(self, value):
        changed, self.last = value ^ self.last, value
        return np.flatnonzero(changed).astype("<u2").tobytes()

    def decompress(self, stream):
        changed = np.zeros(self.shapes[0], bool)
        changed.flat[np.frombuffer(stream, "<u2")] = True
        self.last = changed ^ self.last
        return self.last


class Secretive(Way):
    """Sends a frame's number, with some `trick` or other."""

    sends = "frame"
    shared = None

    def __init__(self, trick):
        self.trick, self.last, self.count = trick, None, 0

    def compress(self, value):
        number, self.count = number_of(value), self.count + 1
        last, self.last = self.last, number
        if self.trick == "shares":
            Secretive.shared = number
        extra = {
            "skips repeats": [0] * (number != last),
            "adapts late": [0] * (self.count > 12),
            "numbers its updates": [self.count],
            "adds noise": list(os.urandom(8)),
        }
        return bytes([number, *extra.get(self.trick, [])])

    def decompress(self, stream):
        last, self.last = self.last or 0, stream[0]
        number = {"shares": Secretive.shared, "smooths": max(stream[0], last)}
        frame = draw(number.get(self.trick, stream[0]))
        if self.trick == "adds noise":
            frame[-1, :8, 0] = list(stream[1:])
        return frame
