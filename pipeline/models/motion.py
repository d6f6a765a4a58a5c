"""Vehicles as whatever differs from the background, for a fixed camera and no GPU.

The background is a weighted median of a few frames. Colours that fill much of the picture weigh
more, so the road wins even where a queue covers it in most of them.

Those frames are spread over the last `history`. Nothing older is remembered, which lets a shard
carry on where the one before left off.
"""

import functools
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.models.base import Feature, Frames
from pipeline.opencv import import_cv2

cv2 = import_cv2()

_SAMPLES = 12
_BATCH_BYTES = 16 * 10**6

_COMMON_SHARE = 0.05  # of the picture: a colour this common has the full weight
_FULL_WEIGHT = 8  # against 1 for a rare colour; the sum over the samples must fit a byte
MOST_SAMPLES = 255 // _FULL_WEIGHT
_COLOUR_BINS = 16
_SAME_EXPOSURE = 0.03
_SQUARE = np.ones((3, 3), np.uint8)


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

    def restart(self, frames: Frames) -> None:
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
        """Mark what differs from the background with ones, at the working size."""
        self.skip(frame)
        if self._background is None:
            self._background = median_of(*zip(*self._samples, strict=True))
        return changed(self._shrink(frame), self._background, self.threshold)

    def _objects(self, mask: np.ndarray) -> list[np.ndarray]:
        least = self.min_area * mask.size
        return [outline for outline in _outlines(mask) if cv2.contourArea(outline) >= least]


class MotionSegmenter(_MotionModel):
    """The feature is the compressed foreground; each connected region of it is a mask."""

    # Extraction trusts only a `skip` that is no older than the class's `encode`.
    skip = _MotionModel.skip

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

    def detect(self, frames: Frames, attention: Frames | None = None) -> list[np.ndarray]:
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


def _shared(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Keep the latest result, as a segmenter and a detector ask for the same one in turn.

    Neither the arguments nor the result may be changed afterwards.
    """
    latest: list[tuple[Any, np.ndarray]] = []

    @functools.wraps(function)
    def remembering(*arguments: Any) -> np.ndarray:
        for earlier, result in latest:
            if _same(earlier, arguments):
                return result
        result = function(*arguments)
        latest[:] = [(arguments, result)]
        return result

    return remembering


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return first is second or np.array_equal(first, second)


def empty_scene(frames: Frames) -> np.ndarray:
    """The background of up to `MOST_SAMPLES` frames."""
    return _median(frames, [colour_weights(frame) for frame in frames])


def _median(pictures: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> np.ndarray:
    typical = sorted(pictures, key=lambda picture: _grid(picture).sum())[len(pictures) // 2]
    return _weighted_median([_expose_like(picture, typical) for picture in pictures], weights)


median_of = _shared(_median)


@_shared
def changed(picture: np.ndarray, background: np.ndarray, threshold: int) -> np.ndarray:
    """Ones where a colour channel is off by more than `threshold`, and zeros elsewhere."""
    darkest, brightest = _range_nearby(background)
    picture = _expose_like(picture, background)
    excess = cv2.max(cv2.subtract(picture, brightest), cv2.subtract(darkest, picture))
    red, green, blue = cv2.split(excess)
    mask = cv2.threshold(cv2.max(cv2.max(red, green), blue), threshold, 1, cv2.THRESH_BINARY)[1]
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _SQUARE)
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, _SQUARE)


@_shared
def _range_nearby(background: np.ndarray) -> np.ndarray:
    """A pixel may match any of its neighbours, which forgives a camera that sways."""
    return np.stack([cv2.erode(background, _SQUARE), cv2.dilate(background, _SQUARE)])


def _grid(picture: np.ndarray) -> np.ndarray:
    """Take a few hundred evenly spread pixels, as (pixels, 3)."""
    step = max(1, max(picture.shape[:2]) // 24)
    return picture[::step, ::step].reshape(-1, 3)


def _expose_like(picture: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Undo a change in the camera's exposure or white balance, as most pixels show it."""
    ratios = (_grid(reference).T + np.float32(1)) / (_grid(picture).T + np.float32(1))
    gains = np.sort(ratios)[:, ratios.shape[1] // 2].tolist()
    if all(abs(gain - 1) < _SAME_EXPOSURE for gain in gains):
        return picture
    return cv2.transform(picture, np.diag(gains))


def colour_weights(picture: np.ndarray) -> np.ndarray:
    """Weigh each pixel and channel from 1 to `_FULL_WEIGHT` by how common the pixel's colour is."""
    red, green, blue = cv2.split(picture // (256 // _COLOUR_BINS))
    colours = (red.astype(np.intp) * _COLOUR_BINS + green) * _COLOUR_BINS + blue
    share = np.bincount(colours.ravel()) / colours.size
    weight = np.clip(np.rint(_FULL_WEIGHT * (share / _COMMON_SHARE) ** 2), 1, _FULL_WEIGHT)
    return cv2.merge([weight.astype(np.uint8)[colours]] * 3)


def _weighted_median(pictures: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> np.ndarray:
    """The highest value that over half of the weight reaches, found one bit at a time."""
    half = np.sum(weights, axis=0, dtype=np.uint8) // 2
    median = np.zeros_like(pictures[0])
    for bit in (128, 64, 32, 16, 8, 4, 2, 1):
        trial, reached = median + bit, np.zeros_like(median)
        for picture, weight in zip(pictures, weights, strict=True):
            reached += (picture >= trial).view(np.uint8) * weight
        median += (reached > half).view(np.uint8) * bit
    return median
