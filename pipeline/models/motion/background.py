"""A fixed camera's background, and what differs from it.

The background is a weighted median of a few frames. Colours that fill much of the picture weigh
more, so the road wins even where a queue covers it in most of them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.opencv import import_cv2

cv2 = import_cv2()

_COMMON_SHARE = 0.05  # of the picture: a colour this common has the full weight
_FULL_WEIGHT = 8  # against 1 for a rare colour; the sum over the samples must fit a byte
MOST_SAMPLES = 255 // _FULL_WEIGHT
_COLOUR_BINS = 16
_SAME_EXPOSURE = 0.03
_SQUARE = np.ones((3, 3), np.uint8)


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


def empty_scene(frames: Sequence[np.ndarray]) -> np.ndarray:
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
    """(pixels, 3): a few hundred, evenly spread."""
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
    """For each pixel and channel, 1 to `_FULL_WEIGHT` by how common the pixel's colour is."""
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
