"""Pictures of more than 8 bits, such as a thermal camera's, stretched to 8.

A whole recording has one stretch, or the road would change its shade whenever a hot car passed.
"""

from collections.abc import Iterable

import numpy as np

from pipeline.opencv import import_cv2

Levels = tuple[float, ...]  # a low and a high value, or nothing

_USUAL_SCALES = 1, 2**8, 2**10, 2**12, 2**14, 2**16
_WELL_USED = 0.25  # of a scale
_ODD_FRAMES = 0.005


def used_range(pictures: Iterable[np.ndarray]) -> Levels:
    """Find the lowest and highest values, ignoring dead pixels, a few odd frames and zeros."""
    ranges = []
    for picture in pictures:
        values = import_cv2().medianBlur(_finite(picture), 3)
        if (values := values[values != 0]).size:
            ranges.append((values.min(), values.max()))
    if not ranges:
        return ()
    lows, highs = np.sort(ranges, axis=0).T
    odd = int(_ODD_FRAMES * len(ranges))
    return float(lows[odd]), float(highs[-1 - odd])


def choose_levels(used: Levels, scale: float) -> Levels:
    """The values to show as black and white. None are needed if the format's `scale` suits."""
    if not used:
        return ()
    low, high = used
    # A sensor's 12 bits, say, are stored in 16.
    for top in scale, *_USUAL_SCALES:
        if low >= 0 and high <= top and (high - low >= _WELL_USED * top or high == low):
            return () if top == scale else (0, top)
    return (low, high) if high > low else ()


def scale_of(pixels: np.ndarray) -> int:
    """Return the value that stands for white in an image file with these pixels."""
    return 2**8 if pixels.dtype.kind == "f" else 2**16


def to_rgb(pixels: np.ndarray, levels: Levels) -> np.ndarray:
    """Stretch grey or colour pixels to (height, width, 3) uint8."""
    low, high = levels or (0, scale_of(pixels))
    shown = ((_finite(pixels) - low) * (256 / (high - low))).clip(0, 255).astype(np.uint8)
    return shown if shown.ndim == 3 else np.dstack([shown] * 3)


def _finite(pixels: np.ndarray) -> np.ndarray:
    return np.nan_to_num(pixels.astype(np.float32), posinf=0, neginf=0)
