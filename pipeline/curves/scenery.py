"""How much of a union of masks is scenery, from the union alone and with no labels.

A segmenter that masks everything also masks the hillside, the verge and the road. What it always
finds dilutes the loss, and what it finds only now and then swamps it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

STILL_FRAMES = 0.8  # a pixel never moves if it is masked in this share of the frames
LARGE_PATCH = 0.05  # of the area that counts
FEWEST_FRAMES, MOST_FRAMES = 3, 40
_LONG_SIDE = 320  # larger masks are thinned to about this


class Scenery(NamedTuple):
    still: float  # the share of the masked pixels that never move
    patches: float  # the share of the loss from large patches that come or go whole


def measure_scenery(
    mask: Callable[[int], np.ndarray], measured: Sequence[int], region: np.ndarray
) -> Scenery | None:
    """Over frames spread among the `measured` ones, each paired with the measured one before it.

    `region` flags the pixels that count. None with too few frames, or with no masked pixel.
    """
    from scipy.ndimage import label

    if len(measured) < FEWEST_FRAMES:
        return None
    step = max(max(region.shape) // _LONG_SIDE, 1)
    region = region[::step, ::step]
    places = range(0, len(measured), -(-len(measured) // MOST_FRAMES))
    times, loss, from_patches = np.zeros(region.shape, int), 0.0, 0.0
    for place in places:
        new, old = (mask(measured[at])[::step, ::step] for at in (place, max(place - 1, 0)))
        times += new
        union = max(np.count_nonzero(new | old), 1)
        for changed in (new & ~old, old & ~new):
            areas = np.bincount(label(changed)[0].ravel())[1:]
            loss += areas.sum() / union
            from_patches += areas[areas >= LARGE_PATCH * region.sum()].sum() / union
    if not times.any():
        return None
    still = times[times >= STILL_FRAMES * len(places)].sum() / times.sum()
    return Scenery(float(still), float(from_patches / loss) if loss else 0.0)
