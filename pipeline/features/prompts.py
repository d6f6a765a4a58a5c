"""The boxes that prompt a segmenter, where files stand in for the detector."""

import hashlib
from collections.abc import Mapping

import numpy as np

# (boxes, 5) by frame number. A frame that is absent has no labels, and so gets no masks.
GivenBoxes = Mapping[int, np.ndarray]


def boxes_digest(boxes: GivenBoxes) -> str:
    """Takes the detector's place in the key of the masks' shards."""
    digest = hashlib.sha256()
    for frame in sorted(boxes):
        digest.update(np.array([frame, len(boxes[frame])], "<i8").tobytes())
        digest.update(boxes[frame].astype("<f4").tobytes())
    return digest.hexdigest()
