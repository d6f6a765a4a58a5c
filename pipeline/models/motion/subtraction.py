"""Vehicles as whatever differs from the background, for a fixed camera and no GPU.

The background comes from a few frames spread over the last `history`. Nothing older is remembered,
which lets a shard carry on where the one before left off.
"""

import zlib
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.models.motion.background import (
    MOST_SAMPLES,
    changed,
    colour_weights,
    empty_scene,
    median_of,
)
from pipeline.opencv import import_cv2

cv2 = import_cv2()

__all__ = ["MOST_SAMPLES", "MotionDetector", "MotionSegmenter", "empty_scene"]

_SAMPLES = 12
_BATCH_BYTES = 16 * 10**6


class _MotionModel:
    def __init__(
        self,
        *,
        history: int = 300,
        threshold: int = 28,
        min_area: float = 0.0005,
        max_side: int = 320,
    ) -> None:
        """
        history: the frames that the background is learnt from.
        threshold: the least change in a colour channel, out of 255.
        min_area: the smallest object, as a share of the frame.
        max_side: frames are shrunk to this long side first.
        """
        if not (history >= 1 and 0 < threshold < 255 and 0 <= min_area <= 1 and max_side >= 1):
            raise InputError(
                "A motion model needs history and max_side of 1 or more, threshold in 1..254 and "
                f"min_area in 0..1, not {history=}, {max_side=}, {threshold=}, {min_area=}."
            )
        self.history, self.threshold = history, threshold
        self.min_area, self.max_side = min_area, max_side
        self._stride = max(1, history // _SAMPLES)
        self.restart([])

    def restart(self, frames: Sequence[np.ndarray]) -> None:
        sampled = range(len(frames) % self._stride, len(frames), self._stride)[-_SAMPLES:]
        self._samples = deque((self._sample(frames[i]) for i in sampled), maxlen=_SAMPLES)
        self._seen = 0
        self._learning = True
        self._background: np.ndarray | None = None

    def hold(self, background: np.ndarray) -> None:
        """Compare frames with this picture of the empty scene, until the next restart."""
        self._background = self._shrink(background)
        self._learning = False

    def skip(self, frame: np.ndarray) -> None:
        """Learn from a frame whose result is not wanted."""
        if self._learning and self._seen % self._stride == 0:
            self._samples.append(self._sample(frame))
            self._background = None
        self._seen += 1

    def _working_size(self, height: int, width: int) -> tuple[int, int]:
        scale = min(1.0, self.max_side / max(height, width))
        return max(1, round(height * scale)), max(1, round(width * scale))

    def _shrink(self, frame: np.ndarray) -> np.ndarray:
        size = self._working_size(*frame.shape[:2])
        return cv2.resize(frame, size[::-1], interpolation=cv2.INTER_AREA)

    def _sample(self, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        picture = self._shrink(frame)
        return picture, colour_weights(picture)

    def _foreground(self, frame: np.ndarray) -> np.ndarray:
        """Ones and zeros at the working size."""
        self.skip(frame)
        if self._background is None:
            self._background = median_of(*zip(*self._samples, strict=True))
        return changed(self._shrink(frame), self._background, self.threshold)

    def _objects(self, mask: np.ndarray) -> list[np.ndarray]:
        least = self.min_area * mask.size
        return [outline for outline in _outlines(mask) if cv2.contourArea(outline) >= least]


class MotionSegmenter(_MotionModel):
    """The feature is the compressed foreground; each connected region of it is a mask."""

    def encode(self, frame: np.ndarray) -> Feature:
        mask = self._foreground(frame)
        solid = cv2.drawContours(np.zeros_like(mask), self._objects(mask), -1, 1, cv2.FILLED)
        packed = zlib.compress(np.packbits(solid).tobytes(), 1)
        return Feature(np.frombuffer(packed, np.uint8), (frame.shape[0], frame.shape[1]))

    def decode(self, feature: Feature) -> np.ndarray:
        return _filled(self._regions(feature), feature.frame_size)

    def iter_masks(self, feature: Feature) -> Iterator[np.ndarray]:
        """The masks of `decode`, a few at a time."""
        outlines, size = self._regions(feature), feature.frame_size
        count = max(_BATCH_BYTES // (size[0] * size[1]), 1)
        return (_filled(outlines[at : at + count], size) for at in range(0, len(outlines), count))

    def _regions(self, feature: Feature) -> Sequence[np.ndarray]:
        height, width = self._working_size(*feature.frame_size)
        packed = np.frombuffer(zlib.decompress(feature.data.tobytes()), np.uint8)
        mask = np.unpackbits(packed, count=height * width).reshape(height, width)
        if mask.shape != feature.frame_size:
            mask = cv2.resize(mask, feature.frame_size[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        return _outlines(mask)


class MotionDetector(_MotionModel):
    """A box around each connected region. Its score is the share of it that has changed."""

    def detect(
        self, frames: Sequence[np.ndarray], attention: Sequence[np.ndarray] | None = None
    ) -> list[np.ndarray]:
        return [self._boxes(frame) for frame in frames]

    def _boxes(self, frame: np.ndarray) -> np.ndarray:
        mask = self._foreground(frame)
        rows = []
        for outline in self._objects(mask):
            x, y, width, height = cv2.boundingRect(outline)
            filled = cv2.countNonZero(mask[y : y + height, x : x + width]) / (width * height)
            rows.append((x, y, x + width, y + height, filled))
        down, across = np.divide(frame.shape[:2], mask.shape)
        return (np.reshape(rows, (-1, 5)) * (across, down, across, down, 1)).astype(np.float32)


def _outlines(mask: np.ndarray) -> Sequence[np.ndarray]:
    return cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]


def _filled(outlines: Sequence[np.ndarray], size: tuple[int, int]) -> np.ndarray:
    masks = np.zeros((len(outlines), *size), np.uint8)
    for layer, outline in zip(masks, outlines, strict=True):
        cv2.drawContours(layer, [outline], 0, 1, cv2.FILLED)
    return masks.view(bool)
