"""Tables of boxes with no header: which layout they are in, and whether their numbers bear it out.

MOT text is the usual one, and many tools write something that only resembles it.
"""

import numpy as np

from pipeline.boxes.matching import box_iou
from pipeline.files.tables.table import Table
from pipeline.labels.geometry import FEWEST_ROWS, SIZED, corners, like_corners

_CHECKED_ROWS = 20_000


def likely_layout(table: Table) -> str:
    width = max(i for i in range(len(table.names)) if table.sample(i)) + 1

    def holds(index: int, low: int, high: int) -> bool:
        allowed = set(range(low, high + 1))
        return index in table.numeric and set(np.unique(table.values(index))) <= allowed

    if width in (17, 18) and 2 not in table.numeric:
        return "kitti"
    if width >= 10 and 9 not in table.numeric and all(holds(i, 0, 1) for i in (6, 7, 8)):
        return "vatic"
    # MOT's own ninth column is a visibility of at most 1, and its seventh a flag of at most 1.
    if width == 9 and holds(6, 1, 3) and holds(7, 1, 4) and holds(8, 1, 3):
        is_named = table.path.stem.lower().endswith("gt_whole")
        return "uavdt" if is_named or not (holds(6, 1, 1) and holds(8, 1, 1)) else "mot"
    if width == 10 and holds(6, 0, 1) and holds(7, 0, 11) and holds(8, 0, 2) and holds(9, 0, 2):
        return "visdrone"
    return "mot"


def doubt_about_mot(table: Table) -> str | None:
    """Why the first columns are unlikely to be frame, track, left, top, width and height."""
    if words := [i for i in range(6) if i not in table.numeric]:
        return f"column {words[0] + 1} holds no numbers"
    rows = np.column_stack([table.values(i)[:_CHECKED_ROWS] for i in range(6)])
    rows = rows[(np.abs(rows) < 2**53).all(axis=1)]
    frames, tracks, left, top, width, height = rows.T
    if len(rows) < FEWEST_ROWS:
        return None
    if (tracks % 1).any():
        return "column 2 has fractions, so it is no track"
    if like_corners(rows[:, 2:])[1]:
        return (
            "columns 5 and 6 look like the right and bottom corners (the layout mot-corners), "
            "and not like a width and a height"
        )
    sides = sorted([np.median(width), np.median(height)])
    if rows[:, 2:].max() > 2 and (sides[0] <= 1 or sides[1] > 12 * sides[0]):
        return f"the usual box would be {np.median(width):g} wide and {np.median(height):g} high"
    if max(top.max(), *sides) <= 1 and (top % 1).any() and not (left % 1).any():
        return "column 3 has whole numbers, as a class does, and the next are shares of the frame"
    boxes = corners(SIZED, rows[:, 2:])
    steps, overlap = _along(tracks, frames, boxes)
    if 6 in table.numeric and np.median(table.values(6)) > 1:
        is_code = left.max() < min(100, top.max()) and (left.max() <= 1 or not any(left % 1))
        # No track is twice in one frame, so column 2 is a class and column 3 the track.
        if is_code or 2 * np.sum(steps == 0) > len(rows):
            return "column 3 looks like a class, a track or a score, and column 7 like a box's side"
    if _along(frames, tracks, boxes)[1] > max(0.3, 2 * overlap):
        return "the boxes move as if column 1 were the track and column 2 the frame"
    if len(steps) >= FEWEST_ROWS and np.mean(steps <= 1) < 0.3:
        return "a number in column 2 seldom stays from one frame to the next, as a track does"
    return None


def _along(tracks: np.ndarray, frames: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, float]:
    """The steps, in listed frames, between a track's boxes, and their usual IoU over a step."""
    order = np.lexsort((frames, tracks))
    order = order[tracks[order] >= 0]
    same = np.flatnonzero(np.diff(tracks[order]) == 0)
    steps = np.diff(np.unique(frames, return_inverse=True)[1][order])[same]
    pairs = same[steps > 0]
    overlaps = box_iou(boxes[order[pairs], None], boxes[order[pairs + 1], None])
    return steps, float(np.median(overlaps)) if len(pairs) >= FEWEST_ROWS else 0.0
