"""Choosing the confidence, since a briefly trained network gives low scores to everything."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipeline.adapt.examples import Camera
from pipeline.adapt.footage import spread
from pipeline.labels.accuracy import score
from pipeline.models.yolo.detector import AdaptedDetector

_FRAMES = 36
_CONFIDENCES = np.arange(5, 95, 5) / 100
_AS_GOOD, _TOLERATED = 0.01, 0.05  # of F1


def load_detector(path: Path, device: str, confidence: float | None = None) -> AdaptedDetector:
    return AdaptedDetector(
        path,
        device,
        confidence=confidence,
        nms_iou=0.5,
        max_inside=0.5,
        input_size=None,
        precision="fp32",
        batch_size=None,
    )


def calibrate(
    checkpoint: Path, cameras: Sequence[Camera], device: str, sureness: float | None = None
) -> tuple[float, float]:
    """The middle of the confidences that agree best with the teacher, and the F1 of that.

    The teacher trusts only easy vehicles and misses some hard ones, so that choice is too high.
    With `sureness`, it is that share of an easy vehicle's score, as far as the agreement allows.
    """
    detector = load_detector(checkpoint, device, float(_CONFIDENCES[0]))
    share = max(1, _FRAMES // len(cameras))
    examples = [example for camera in cameras for example in spread(camera.examples, share)]
    found = detector.detect([example.picture for example in examples])
    vehicles = [example.vehicles for example in examples]
    crowds = [np.c_[example.doubtful, np.ones(len(example.doubtful))] for example in examples]
    agreement = np.array(
        [
            score([boxes[boxes[:, 4] > least] for boxes in found], vehicles, crowds).f1
            for least in _CONFIDENCES
        ]
    )
    best = np.flatnonzero(agreement >= agreement.max() - _AS_GOOD)
    chosen = best[len(best) // 2]
    scores = np.concatenate(found)[:, 4]
    if sureness and (easy := scores[scores > _CONFIDENCES[chosen]]).size:
        allowed = np.flatnonzero(agreement >= agreement.max() - _TOLERATED)
        chosen = allowed[np.abs(_CONFIDENCES[allowed] - sureness * np.median(easy)).argmin()]
    return float(_CONFIDENCES[chosen]), float(agreement[chosen])
