"""The objects that a camera follows, and the speeds that it can send with an update."""

import numpy as np

from pipeline.boxes.frames import BoxesByFrame, FrameBoxes
from pipeline.boxes.matching import box_area
from pipeline.boxes.tracked import motion_of
from pipeline.receivers.pairs import MaskPairs
from pipeline.tasks.clip import Clip

MOST_OBJECTS = 200  # of a mask: the largest
_SMALLEST_AREA = 16  # pixels in the box of a mask's object


def followed_boxes(clip: Clip, needs: str, frames: np.ndarray | None = None) -> FrameBoxes:
    """Give the boxes to track, in all frames or in those that `frames` flags.

    A mask's objects are its connected parts. Sampled masks are too far apart to follow, so the
    detector's boxes stand in for them if there are any.
    """
    frames = np.ones(clip.frames, bool) if frames is None else frames
    if needs == "boxes" or (clip.boxes and _are_sampled(clip)):
        flagged = zip(clip.boxes or [], frames, strict=True)
        return FrameBoxes.of([boxes if is_wanted else None for boxes, is_wanted in flagged])
    pairs = MaskPairs(clip)
    found: list[np.ndarray | None] = [None] * clip.frames
    for frame in np.flatnonzero(frames & pairs.is_sent).tolist():
        boxes, _ = pairs.objects(frame)
        areas = box_area(boxes)
        largest = np.argsort(-areas, kind="stable")[:MOST_OBJECTS]
        found[frame] = boxes[largest[areas[largest] >= _SMALLEST_AREA]]
    return FrameBoxes.of(found)


def _are_sampled(clip: Clip) -> bool:
    """Tell whether over about a fifth of the masks follow a frame that has none."""
    assert clip.masks
    measured = clip.masks.measured
    return 0.8 * measured.sum() > (measured[1:] & measured[:-1]).sum() + 1


def camera_motion(clip: Clip, needs: str) -> BoxesByFrame:
    """Give each frame's `Tracked.motion`, as the camera knows it at that frame."""
    from pipeline.boxes.tracking import track  # Numba is slow to import.

    boxes = followed_boxes(clip, needs)
    return motion_by_frame(boxes, track(boxes, clip.unbroken).velocity)


def motion_by_frame(boxes: FrameBoxes, velocities: np.ndarray) -> BoxesByFrame:
    known = np.append(0, np.cumsum(~np.isnan(velocities[:, 0])))[boxes.offsets[1:-1]]
    return np.split(motion_of(boxes.corners, velocities), known)
