"""Each box's velocity, from linking it to the frames before it without track ids.

A box is linked to the one whose predicted place and size it best fits, so that it can be followed
even when it moves by its own length in a frame. Its velocity is the mean step along its links,
with recent steps weighing more.
"""

import numpy as np

from pipeline.boxes.frames import FrameBoxes

NEWEST_STEP_WEIGHT = 0.3
# How far a box may be from its predicted place, in its own sizes: with a velocity, and without.
_GATE, _FIRST_GATE = 1.0, 2.0


def velocities(boxes: FrameBoxes, history: int, unbroken: np.ndarray) -> np.ndarray:
    """(boxes, 2) pixels a frame, each from its own frame and the `history` − 1 before it alone."""
    centres = (boxes.corners[:, :2] + boxes.corners[:, 2:]) / 2
    sizes = np.maximum(boxes.corners[:, 2:] - boxes.corners[:, :2], 1e-9)
    velocity, steps = np.zeros_like(centres), np.zeros(len(centres), int)
    counts = np.diff(boxes.offsets)
    linkable = np.flatnonzero((counts[1:] > 0) & (counts[:-1] > 0) & (unbroken[1:] > 0)) + 1
    # A round builds on the last one's result for the frame before, so it sees one frame more.
    for _ in range(history - 1):
        known, known_steps = velocity, steps
        velocity, steps = np.zeros_like(velocity), np.zeros_like(steps)
        for frame in linkable.tolist():
            old, new = boxes.rows(frame - 1), boxes.rows(frame)
            gates = np.where(known_steps[old] > 0, _GATE, _FIRST_GATE)
            before, after = _link(
                centres[old] + known[old], sizes[old], gates, centres[new], sizes[new]
            )
            before, after = before + old.start, after + new.start
            steps[after] = known_steps[before] + 1
            weight = np.maximum(1 / steps[after], NEWEST_STEP_WEIGHT)[:, None]
            step = centres[after] - centres[before]
            velocity[after] = known[before] + weight * (step - known[before])
    return velocity


def _link(
    predicted: np.ndarray,
    old_sizes: np.ndarray,
    gates: np.ndarray,
    centres: np.ndarray,
    sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.optimize import linear_sum_assignment

    # Few pairs are within a gate along both axes, and only those are worth anything.
    reach = gates[:, None] * old_sizes + 1e-6
    low, high, (x, y) = predicted - reach, predicted + reach, centres.T.copy()
    is_near = (x > low[:, :1]) & (x < high[:, :1]) & (y > low[:, 1:]) & (y < high[:, 1:])
    old, new = np.divmod(np.flatnonzero(is_near), len(centres))
    misfit = np.hypot(*((centres[new] - predicted[old]) / old_sizes[old]).T)
    misfit += np.abs(np.log(sizes[new] / old_sizes[old])).sum(axis=1) / 2
    worth = np.zeros(is_near.shape)
    worth[old, new] = np.maximum(1 - misfit / gates[old], 0)
    rows, columns = linear_sum_assignment(worth, maximize=True)
    linked = worth[rows, columns] > 0
    return rows[linked], columns[linked]
