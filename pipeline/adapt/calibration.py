"""Running the detector on its own training frames: to choose its confidence, and to relabel them.

A briefly trained network gives low scores to everything, so no fixed confidence would do.

Half-trained, it is a second teacher for the boxes that the first could not vouch for. Cars that
queue, stand or pass behind a tree do not make clean tracks, but a detector that has learnt from the
others knows many of them. Where the teacher saw something too, they become vehicles. Elsewhere a
parked car cannot be told from an arrow on the road, so both become doubtful.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.adapt.course import Camera, Course, Example
from pipeline.adapt.footage import spread
from pipeline.boxes.matching import box_area, shared_area
from pipeline.labels.accuracy import score
from pipeline.models.yolo.detector import AdaptedDetector
from pipeline.progress import progress

_FRAMES = 36
_CONFIDENCES = np.arange(5, 95, 5) / 100
_AS_GOOD, _TOLERATED = 0.01, 0.05  # of F1

_RELABELLED, _LEAST_RELABELLED = 300, 60  # in all, and of each camera
_SAME_THING = 0.5  # of the smaller box lies in the other
_EXPLAINED = 0.4  # of a doubtful box; with less, the detector may have seen only a lorry's cab


def load_detector(path: Path, device: str, confidence: float | None = None) -> AdaptedDetector:
    overlaps = {"nms_iou": 0.5, "max_inside": 0.5}
    running = {"input_size": None, "precision": "fp32", "batch_size": None}
    return AdaptedDetector(path, device, confidence=confidence, **overlaps, **running)


def calibrate(
    checkpoint: Path, cameras: Sequence[Camera], device: str, sureness: float | None = None
) -> tuple[float, float]:
    """Choose the middle of the confidences that agree best with the teacher, and give its F1.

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


def relabel(course: Course, detector: Any) -> Course:
    """Keep some frames of each camera, and add the boxes that `detector` finds in them."""
    share = max(_RELABELLED // len(course.cameras), _LEAST_RELABELLED)
    cameras = []
    for number, camera in enumerate(course.cameras, 1):
        chosen, examples = spread(camera.examples, share), []
        with progress(f"Relabelling camera {number}", len(chosen), "frame") as bar:
            for example in chosen:
                examples.append(confirm(example, detector.detect([example.picture])[0][:, :4]))
                bar.update()
        has_vehicles = any(len(example.vehicles) for example in examples)
        cameras.append(replace(camera, examples=examples) if has_vehicles else camera)
    return replace(course, cameras=cameras)


def confirm(example: Example, found: np.ndarray) -> Example:
    """New boxes that account for a doubtful one are added as vehicles, and the rest as doubtful.

    A trusted box that turns out to hold several vehicles is doubtful too.
    """
    found, trusted = found[box_area(found) > 0], example.vehicles
    is_merged = (_is_same_thing(trusted, found).sum(1) > 1) & _is_explained(trusted, found)
    trusted, doubtful = trusted[~is_merged], np.concatenate([example.doubtful, trusted[is_merged]])
    new = found[~_is_same_thing(found, trusted).any(1)]
    is_vehicle = _is_same_thing(new, doubtful[_is_explained(doubtful, new)]).any(1)
    return Example(
        example.picture,
        np.concatenate([trusted, new[is_vehicle]]),
        np.concatenate([doubtful, new[~is_vehicle]]),
    )


def _is_explained(boxes: np.ndarray, found: np.ndarray) -> np.ndarray:
    return shared_area(found[:, None], boxes).sum(0) > _EXPLAINED * box_area(boxes)


def _is_same_thing(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    smaller = np.minimum(box_area(first)[:, None], box_area(second))
    return shared_area(first[:, None], second) > _SAME_THING * smaller
