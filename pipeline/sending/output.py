"""The model's output: a mask as a PNG of one bit a pixel, and a box as five float32.

If the receiver uses speeds, a box has two more, and one last byte tells such a stream apart.
"""

import numpy as np

from pipeline.boxes.tracked import Tracked, motion_of, velocities_in
from pipeline.opencv import import_cv2
from pipeline.sending.base import Way

SPEED_BYTES = 2 * 4
_PNG = b"\x89PNG\r\n\x1a\n"  # As a box, it would begin 52,816 pixels from the left.


class Output(Way):
    sends = "output"
    carries_speeds = True  # of boxes

    def compress(self, value: np.ndarray | Tracked) -> bytes:
        if isinstance(value, Tracked):
            if value.value.dtype == bool:
                return self.compress(value.value)
            return self.compress(np.hstack([value.value, velocities_in(*value)])) + b"\0"
        if value.dtype != bool:
            return value.astype("<f4").tobytes()
        cv2 = import_cv2()
        options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 9]
        return cv2.imencode(".png", value.astype(np.uint8), options)[1].tobytes()

    def decompress(self, stream: bytes) -> np.ndarray | Tracked:
        if not stream.startswith(_PNG):
            if len(stream) % 2:
                rows = np.frombuffer(stream[:-1], "<f4").reshape(-1, 7)
                return Tracked(rows[:, :5], motion_of(rows, rows[:, 5:]))
            return np.frombuffer(stream, "<f4").reshape(-1, 5)
        cv2 = import_cv2()
        return cv2.imdecode(np.frombuffer(stream, np.uint8), cv2.IMREAD_GRAYSCALE) > 0
