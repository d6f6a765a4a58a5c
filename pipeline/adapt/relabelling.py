"""The half-trained detector as a second teacher, for the boxes that the first could not vouch for.

Cars that queue, stand or pass behind a tree do not make clean tracks, but a detector that has
learnt from the others knows many of them. Where the teacher saw something too, they become
vehicles. Elsewhere a parked car cannot be told from an arrow on the road, so both become doubtful.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.adapt.course import Course
from pipeline.adapt.examples import Example
from pipeline.adapt.footage import spread
from pipeline.boxes.matching import box_area, shared_area
from pipeline.progress import progress

_FRAMES, _LEAST_FRAMES = 300, 60  # in all, and of each camera
_SAME_THING = 0.5  # of the smaller box lies in the other
_EXPLAINED = 0.4  # of a doubtful box; with less, the detector may have seen only a lorry's cab


def relabel(course: Course, detector: Any) -> Course:
    """Some of the frames of each camera, with what `detector` adds to them."""
    share = max(_FRAMES // len(course.cameras), _LEAST_FRAMES)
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
