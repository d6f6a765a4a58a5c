"""How well a segmenter's masks agree with people's."""

from typing import NamedTuple

import numpy as np


class MaskAccuracyRow(NamedTuple):
    """A row of data/mask_accuracy.csv. `iou` is the mean over the labelled frames."""

    video: str
    frames: int
    iou: float


def sort_pixels(found: np.ndarray, truth: np.ndarray, unknown: np.ndarray) -> dict[str, np.ndarray]:
    """Sort pixels into right, missed and false. The masks are booleans, or their packed bits."""
    return {"right": found & truth, "missed": truth & ~found, "false": found & ~truth & ~unknown}


def iou(found: np.ndarray, truth: np.ndarray, unknown: np.ndarray) -> float:
    """Return the IoU without the `unknown` pixels. Two empty masks have an IoU of 1."""
    kinds = sort_pixels(found, truth, unknown).values()
    right, missed, false = (int(np.bitwise_count(pixels).sum()) for pixels in kinds)
    return right / (right + missed + false) if right + missed + false else 1.0
