"""What a pixel of a mask can be. The values are CDnet's."""

from collections.abc import Callable

import numpy as np

BACKGROUND, UNKNOWN, OBJECT = 0, 170, 255

# Gives one frame's (height, width) uint8 of those values. A video's would not fit in memory.
Painter = Callable[[], np.ndarray]


def painted(objects: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """From two boolean masks. A pixel that is in both is an object's."""
    return np.select([objects, unknown], [OBJECT, UNKNOWN], BACKGROUND).astype(np.uint8)
