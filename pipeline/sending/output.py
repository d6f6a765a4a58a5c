"""The model's output: a mask as a PNG of one bit a pixel, and a box as five float32."""

import numpy as np

from pipeline.opencv import import_cv2
from pipeline.sending.base import Way

_PNG = b"\x89PNG\r\n\x1a\n"  # As a box, it would begin 52,816 pixels from the left.


class Output(Way):
    sends = "output"

    def compress(self, value: np.ndarray) -> bytes:
        if value.dtype != bool:
            return value.astype("<f4").tobytes()
        cv2 = import_cv2()
        options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 9]
        return cv2.imencode(".png", value.astype(np.uint8), options)[1].tobytes()

    def decompress(self, stream: bytes) -> np.ndarray:
        if not stream.startswith(_PNG):
            return np.frombuffer(stream, "<f4").reshape(-1, 5)
        cv2 = import_cv2()
        return cv2.imdecode(np.frombuffer(stream, np.uint8), cv2.IMREAD_GRAYSCALE) > 0
