"""Where the segmenter found something of the size and shape of a vehicle."""

import numpy as np

from pipeline.opencv import import_cv2

SHARE_OF_FRAME = (0.0001, 0.1)
WIDTH_TO_HEIGHT = (0.5, 2.5)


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
