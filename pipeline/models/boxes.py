"""What the detectors share, and the attention that some take.

A box is left, top, right, bottom, score.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.errors import InputError
from pipeline.opencv import import_cv2

# The one class of a detector that the adapt stage trained, and those that it stands for.
VEHICLE, VEHICLE_KINDS = "vehicle", ("car", "bus", "truck")
# A mask of this size and shape may be a vehicle.
SHARE_OF_FRAME = (0.0001, 0.1)
WIDTH_TO_HEIGHT = (0.5, 2.5)


def merge_boxes(boxes: np.ndarray, max_inside: float) -> np.ndarray:
    """By falling score, drop each box with more than `max_inside` of its area in a kept one."""
    boxes = boxes[(boxes[:, 2:4] > boxes[:, :2]).all(1)]
    boxes = boxes[np.argsort(-boxes[:, 4], kind="stable")]
    starts, ends = boxes[:, :2], boxes[:, 2:4]
    common = np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts)
    inside = common.clip(0).prod(2) > max_inside * (ends - starts).prod(1)[:, None]
    kept: list[int] = []
    for index in range(len(boxes)):
        if not inside[index, kept].any():
            kept.append(index)
    return boxes[kept].astype(np.float32)


def class_numbers(wanted: Sequence[str], names: Mapping[int, str], model: object) -> list[int]:
    if list(names.values()) == [VEHICLE] and set(wanted) == set(VEHICLE_KINDS):
        return list(names)
    for name in wanted:
        if name not in names.values():
            known = ", ".join(dict.fromkeys(names.values()))
            raise InputError(f"detector.classes: {model} has no class {name!r}; it has {known}")
    return [number for number, name in names.items() if name in wanted]


def attention_map(masks: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """For (masks, height, width) booleans, how many vehicle-shaped ones cover each pixel.

    They are added to `counts`, if it is given.
    """
    if counts is None:
        counts = np.zeros(masks.shape[1:], np.uint8)
    bounds = import_cv2().boundingRect
    for mask in masks:
        left, top, width, height = bounds(np.ascontiguousarray(mask, bool).view(np.uint8))
        if not height or not WIDTH_TO_HEIGHT[0] <= width / height <= WIDTH_TO_HEIGHT[1]:
            continue
        place = np.s_[top : top + height, left : left + width]
        part, box = mask[place], counts[place]
        if SHARE_OF_FRAME[0] <= np.count_nonzero(part) / mask.size <= SHARE_OF_FRAME[1]:
            box += part & (box < 255)
    return counts
