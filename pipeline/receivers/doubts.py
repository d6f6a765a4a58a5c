"""What to warn of, once a flow has been fitted to a camera."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pipeline.boxes.frames import FrameBoxes
from pipeline.boxes.tracking import BoxTracks
from pipeline.opencv import import_cv2
from pipeline.receivers.field import VELOCITY, Field

FEWEST_FRAMES, FEWEST_LINKS = 60, 50
_SHARED = 0.5  # of the motion that the flow does not explain
_SMALLEST_SHAKE = 0.03  # of an object's size, in a frame


def doubts(
    name: str, boxes: FrameBoxes, tracks: BoxTracks, field: Field, trusts: np.ndarray
) -> list[str]:
    frames, links = int(boxes.known.sum()), int((tracks.length >= 2).sum())
    if frames < FEWEST_FRAMES or links < FEWEST_LINKS:
        return [
            f"{name} has too little footage to learn a flow from: objects were followed for "
            f"{links:,} steps in {frames:,} frames before the held-out period, and it takes "
            f"{FEWEST_LINKS} steps and {FEWEST_FRAMES} frames. Give it more footage with traffic"
        ]
    if camera_moves(boxes, tracks, field):
        return [
            f"the camera of {name} seems to move, since its objects shift together in changing "
            "directions. A flow is for a fixed camera, so steady the footage first"
        ]
    if not trusts.any():
        return [
            f"on {name} the flow gains nothing at any age, so it holds. Its objects stand still "
            "or follow no steady paths, or the camera moves"
        ]
    return []


def camera_moves(boxes: FrameBoxes, tracks: BoxTracks, field: Field) -> bool:
    """Tell whether a frame's objects share most of their steps across and against the flow."""
    new = np.flatnonzero(tracks.previous >= 0)
    old, corners, frame = tracks.previous[new], boxes.corners[new], tracks.frame[new]
    steps = (tracks.travelled[new] - tracks.travelled[old]) / (frame - tracks.frame[old])[:, None]
    flow = field.at((corners[:, :2] + corners[:, 2:]) / 2)[:, VELOCITY]
    paces = np.maximum((steps * flow).sum(axis=1), 0) / ((flow**2).sum(axis=1) + 1e-12)
    rest = steps - paces[:, None] * flow
    size = np.median(np.sqrt((corners[:, 2:] - corners[:, :2]).prod(axis=1)))
    rest /= np.maximum(np.hypot(*rest.T), size / 4)[:, None]  # A wrong link counts for little.
    counts, own = np.bincount(frame), np.bincount(frame, (rest**2).sum(axis=1))
    together = sum(np.bincount(frame, axis) ** 2 for axis in rest.T) - own
    if (several := counts > 1).sum() < FEWEST_FRAMES / 2:
        return False
    shared = np.mean(together[several] / (counts * (counts - 1))[several])
    spread = np.mean(own[several] / counts[several])
    return bool(shared > max(_SHARED * spread, (4 * _SMALLEST_SHAKE) ** 2))


def picture_shift(frames: Sequence[np.ndarray]) -> float:
    """Give the largest shift in pixels between any of the RGB frames and the next."""
    cv2, shifts = import_cv2(), [0.0]
    greys = [np.ascontiguousarray(frame[..., 1], np.float32) for frame in frames]
    for first, second in pairwise(greys):
        window = cv2.createHanningWindow(first.shape[::-1], cv2.CV_32F)
        shift, _ = cv2.phaseCorrelate(*((grey - grey.mean()) * window for grey in (first, second)))
        shifts.append(math.hypot(*shift))
    return max(shifts)
