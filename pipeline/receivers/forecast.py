"""`forecast` moves each box in a straight line, by trust(age) · velocity · time passed.

An update is several frames of boxes, from which the receiver works out the velocities. The trust
at each age is whatever serves the training period best, so where motion says nothing of the future
it is 0, and the forecast holds.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pipeline.boxes.frames import FrameBoxes
from pipeline.boxes.losses import pair_losses
from pipeline.errors import InputError
from pipeline.receivers.base import Mover, checked_update
from pipeline.tasks.clip import Clip

HISTORY, MAX_HISTORY = 6, 64  # frames in an update, the newest included
TRUSTS = np.linspace(0, 1.2, 13)
_BLOCKS = 8  # stretches of the training period, whose spread gives the noise of a gain
_FITTED_PAIRS = 500  # at each age, spread over the training period
NEWEST_STEP_WEIGHT = 0.3
# How far a box may be from its predicted place, in its own sizes: with a velocity, and without.
_GATE, _FIRST_GATE = 1.0, 2.0


@dataclass(frozen=True)
class Forecast:
    """One camera's boxes, with the velocity that each had when it was sent."""

    boxes: FrameBoxes
    velocity: np.ndarray

    @classmethod
    def of(cls, boxes: FrameBoxes, history: int, unbroken: np.ndarray) -> Self:
        return cls(boxes, np.tile(velocities(boxes, history, unbroken), 2))

    def after(self, frames: float) -> FrameBoxes:
        return replace(self.boxes, corners=self.boxes.corners + frames * self.velocity)

    def fit_trust(self, loss: str, lag: int, now: np.ndarray) -> float:
        """Give the best trust for these pairs, or 0 if its gain over holding is within noise."""
        if len(now) < _BLOCKS:
            return 0.0
        now = now[:: -(-len(now) // _FITTED_PAIRS)]
        guesses = (self.after(trust * lag) for trust in TRUSTS)
        errors = np.array([pair_losses(loss, each, self.boxes, now - lag, now) for each in guesses])
        best = errors.mean(axis=1).argmin()
        gains = [part.mean() for part in np.array_split(errors[0] - errors[best], _BLOCKS)]
        is_clear = np.mean(gains) > np.std(gains, ddof=1) / np.sqrt(_BLOCKS)
        return float(TRUSTS[best]) if is_clear else 0.0


class Forecaster(Mover):
    """Its update is a list of the boxes of the last `history` frames, oldest first."""

    def __init__(self, history: int = HISTORY) -> None:
        self.history = history

    def fit(self, clip: Clip) -> None:
        boxes, unbroken = FrameBoxes.of(clip.boxes or []), clip.unbroken
        forecast, trusts = Forecast.of(boxes, self.history, unbroken), []
        for lag in self.ages:
            now = np.flatnonzero(boxes.known & (unbroken >= lag))
            trusts.append(forecast.fit_trust(self.loss, lag, now[boxes.known[now - lag]]))
        self.trusts = np.array(trusts)

    def motion(self, clip: Clip) -> np.ndarray:
        return velocities(FrameBoxes.of(clip.boxes or []), self.history, clip.unbroken)

    def move(self, boxes: np.ndarray, velocities: Any, ages: np.ndarray) -> np.ndarray:
        frames = ages * np.interp(ages, self.ages, self.trusts)
        return boxes + frames[:, None, None] * np.tile(velocities, 2)

    def predict(self, update: Any, age: int) -> np.ndarray:
        frames = [checked_update(boxes, "boxes") for boxes in update][-self.history :]
        if not frames:
            raise InputError("a forecast's update is a list of the boxes of one or more frames")
        boxes = FrameBoxes.of(frames)
        found = velocities(boxes, self.history, np.arange(len(frames)))
        return self._moved_boxes(frames[-1], found[boxes.rows(len(frames) - 1)], age)


def velocities(boxes: FrameBoxes, history: int, unbroken: np.ndarray) -> np.ndarray:
    """Give (boxes, 2) pixels a frame, each from its own frame and the `history` − 1 before it.

    A box is linked, without track ids, to the one whose predicted place and size it best fits.
    Its velocity is the mean step along its links, with recent steps weighing more.
    """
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
