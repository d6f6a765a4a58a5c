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
from pipeline.boxes.velocity import velocities
from pipeline.receivers.base import Mover, checked_update
from pipeline.tasks.clip import Clip

HISTORY, MAX_HISTORY = 6, 64  # frames in an update, the newest included
TRUSTS = np.linspace(0, 1.2, 13)
_BLOCKS = 8  # stretches of the training period, whose spread gives the noise of a gain
_FITTED_PAIRS = 500  # at each age, spread over the training period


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
        """The best trust for these pairs, or 0 if its gain over holding is within their noise."""
        if len(now) < _BLOCKS:
            return 0.0
        now = now[:: -(-len(now) // _FITTED_PAIRS)]
        errors = np.array(
            [
                pair_losses(loss, self.after(trust * lag), self.boxes, now - lag, now)
                for trust in TRUSTS
            ]
        )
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

    def move(
        self, boxes: np.ndarray, velocities: np.ndarray | None, ages: np.ndarray
    ) -> np.ndarray:
        assert velocities is not None
        frames = ages * np.interp(ages, self.ages, self.trusts)
        return boxes + frames[:, None, None] * np.tile(velocities, 2)

    def predict(self, update: Any, age: int) -> np.ndarray:
        frames = [checked_update(boxes, "boxes") for boxes in update][-self.history :]
        boxes = FrameBoxes.of(frames)
        found = velocities(boxes, self.history, np.arange(len(frames)))
        return self._moved_boxes(frames[-1], found[boxes.rows(len(frames) - 1)], age)
