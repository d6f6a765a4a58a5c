"""People's masks, from folders of images and from COCO polygons and run lengths.

A frame's mask is (height, width) uint8 of three values, which are CDnet's.
"""

import numpy as np

BACKGROUND, UNKNOWN, OBJECT = 0, 170, 255


def painted(objects: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Make a frame's mask from two boolean ones. A pixel that is in both is an object's."""
    return np.select([objects, unknown], [OBJECT, UNKNOWN], BACKGROUND).astype(np.uint8)
