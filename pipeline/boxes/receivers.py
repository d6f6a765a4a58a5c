"""The error of a receiver that has to say where the boxes are now, from an update that is stale.

`hold` keeps the update's boxes. `forecast` moves each by trust(age) · velocity · time passed.
The trust at each age is whatever serves the training period best, so where motion says nothing of
the future it is 0, and the forecast holds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipeline.boxes.frames import BoxesByFrame, FrameBoxes, unbroken_frames
from pipeline.boxes.losses import LOSSES, pair_losses
from pipeline.boxes.matching import without_ignored
from pipeline.boxes.velocity import velocities
from pipeline.errors import InputError

RECEIVERS = ("hold", "forecast")
HISTORY, MAX_HISTORY = 6, 64  # frames in a forecast's update, the newest included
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


def box_losses(
    boxes: BoxesByFrame,
    max_age: int,
    stride: int = 1,
    *,
    receiver: str = "hold",
    loss: str = "iou",
    held_out: int | None = None,
    history: int = HISTORY,
    breaks: Sequence[int] = (),
    truth: BoxesByFrame | None = None,
    ignored: BoxesByFrame | None = None,
    first_age: int = 1,
    advance: Callable[[], object] = lambda: None,
) -> np.ndarray:
    """(ages, frames): the loss at each frame from an update sent that many slots before.

    It is NaN where either frame is a hole or a break lies between them. The truth is `boxes`
    unless given, and then guesses on `ignored` boxes are left out. A forecast is fitted to
    `boxes` before frame `held_out`, by default the first 80%. `advance` is called after each age.
    """
    check_choices(receiver, loss, history)
    sent = FrameBoxes.of(boxes)
    true = sent if truth is None else FrameBoxes.of(truth)
    unbroken = unbroken_frames(len(sent), breaks)
    forecast = Forecast.of(sent, history, unbroken) if receiver == "forecast" else None
    held_out = round(0.8 * len(sent)) if held_out is None else held_out

    losses = np.full((max_age + 1 - first_age, len(sent)), np.nan)
    for row, lag in zip(
        losses, range(first_age * stride, max_age * stride + 1, stride), strict=True
    ):
        reached = np.flatnonzero(unbroken >= lag)
        reached = reached[sent.known[reached - lag]]
        guesses = sent
        if forecast:
            training = reached[sent.known[reached] & (reached < held_out)]
            guesses = forecast.after(lag * forecast.fit_trust(loss, lag, training))
        now = reached[true.known[reached]]
        updates = now - lag
        if truth is not None and ignored is not None:
            guesses = FrameBoxes.of(
                [
                    without_ignored(guesses.corners[guesses.rows(t - lag)], truth[t], ignored[t])
                    for t in now
                ]
            )
            updates = np.arange(len(now))
        row[now] = pair_losses(loss, guesses, true, updates, now)
        advance()
    return losses


def check_choices(receiver: str, loss: str, history: int) -> None:
    for name, value, choices in (("receiver", receiver, RECEIVERS), ("loss", loss, tuple(LOSSES))):
        if value not in choices:
            raise InputError(f"{name}={value}: choose from {', '.join(choices)}")
    if type(history) is not int or not 2 <= history <= MAX_HISTORY:
        raise InputError(f"history={history}: expected 2 to {MAX_HISTORY} frames")
