"""The two views of a frame that YOLOv8 is shown. Both are uint8 RGB of `size` (width, height)."""

from collections.abc import Sequence

import numpy as np

from pipeline.opencv import import_cv2

cv2 = import_cv2()


def attention_view(
    frame: np.ndarray, attention: np.ndarray, gain: float, size: Sequence[int]
) -> np.ndarray:
    """The frame times `gain` times the attention scaled to 0..1. With no mask it is black."""
    weights = cv2.merge([attention] * 3)
    lit = cv2.multiply(frame, weights, scale=gain / max(1, int(attention.max())))
    return cv2.resize(lit, size, interpolation=cv2.INTER_CUBIC)


def edge_view(frame: np.ndarray, edge_weight: float, blur: int, size: Sequence[int]) -> np.ndarray:
    """Grey mixed with its Laplacian, and blurred after the resize."""
    grey = cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
    edges = cv2.Laplacian(grey, cv2.CV_16S)
    mixed = cv2.addWeighted(grey, 1 - edge_weight, edges, edge_weight, 0, dtype=cv2.CV_8U)
    resized = cv2.resize(mixed, size, interpolation=cv2.INTER_CUBIC)
    return cv2.cvtColor(cv2.GaussianBlur(resized, (blur, blur), 0), cv2.COLOR_GRAY2RGB)
