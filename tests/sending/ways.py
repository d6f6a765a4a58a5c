"""Ways whose effect on the models of tests.features.models is known."""

import numpy as np

from pipeline import Way
from pipeline.sending.spec import WaySpec
from tests.features.models import draw, number_of


def way(name, **options):
    return WaySpec.from_config(name.lower(), {"_target_": f"{__name__}.{name}", **options})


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
