"""The frame as a JPEG. The receiver runs the whole model."""

from dataclasses import dataclass

import numpy as np

from pipeline.opencv import import_cv2
from pipeline.sending.base import Way
from pipeline.settings.training import check_whole


@dataclass
class Jpeg(Way):
    quality: int

    sends = "frame"

    def __post_init__(self) -> None:
        check_whole("quality", self.quality, 1, 100)

    def compress(self, value: np.ndarray) -> bytes:
        cv2 = import_cv2()
        options = [cv2.IMWRITE_JPEG_QUALITY, self.quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
        return cv2.imencode(".jpg", cv2.cvtColor(value, cv2.COLOR_RGB2BGR), options)[1].tobytes()

    def decompress(self, stream: bytes) -> np.ndarray:
        cv2 = import_cv2()
        frame = cv2.imdecode(np.frombuffer(stream, np.uint8), cv2.IMREAD_COLOR)
        return cv2.cvtColor(frame, cv2.COLOR_BGR2RGB)
