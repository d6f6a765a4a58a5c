"""The source sends its boxes, and the receiver says where they are now."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.boxes.losses import LOSSES
from pipeline.errors import InputError
from pipeline.receivers.base import Receiver
from pipeline.receivers.forecast import HISTORY, MAX_HISTORY
from pipeline.receivers.pairs import BoxPairs
from pipeline.receivers.scoring import cross_fitted
from pipeline.receivers.spec import ReceiverSpec
from pipeline.receivers.speeds import camera_motion
from pipeline.sending.output import SPEED_BYTES
from pipeline.tasks.base import Measurement, Setup
from pipeline.tasks.clip import Clip, box_bytes, box_counts
from pipeline.tasks.received import ReceivedTask


@dataclass
class Detection(ReceivedTask):
    receiver: Any = "hold"
    loss: str = "iou"
    history: int = HISTORY

    description = "detection"

    def __post_init__(self) -> None:
        check_choices(self.receiver, self.loss, self.history)
        self.unit = LOSSES[self.loss]

    @property
    def receiver_spec(self) -> ReceiverSpec:
        return ReceiverSpec.of(self.receiver, self.needs, self.history)

    def update_lags(self, setup: Setup) -> Sequence[int]:
        return range(self.history if self.receiver == "forecast" else 1)

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        return super().measure([self._as_sent(clip) for clip in clips], setup)

    def table(
        self, clip: Clip, lags: np.ndarray, truth: BoxesByFrame | None = None
    ) -> tuple[np.ndarray, Receiver]:
        """Give the (lags, frames) losses of one clip outside a study, and the fitted receiver."""
        pairs = BoxPairs(self._as_sent(clip), self.loss, truth)
        with self.receiver_spec.blamed():
            return cross_fitted(self.receiver_spec, pairs, lags)

    def _as_sent(self, clip: Clip) -> Clip:
        """A clip that no way has changed came by the default way, which carries speeds."""
        if clip.original or not self.receiver_spec.kind.uses_speeds:
            return clip
        return replace(clip, motion=camera_motion(clip, "boxes"))

    def pairs(self, clip: Clip, setup: Setup) -> BoxPairs:
        return BoxPairs(clip, self.loss, clip.labels if setup.truth == "labels" else None)

    def sizes(self, clip: Clip, setup: Setup) -> np.ndarray:
        sizes = box_bytes(clip.boxes or [])
        if clip.motion is not None:
            sizes += 1 + SPEED_BYTES * np.nan_to_num(box_counts(clip.boxes or [])).astype(int)
        return np.convolve(sizes, np.ones(len(self.update_lags(setup)), int))[: clip.frames]


def check_choices(receiver: Any, loss: str, history: int) -> None:
    ReceiverSpec.of(receiver, "boxes")
    if loss not in LOSSES:
        raise InputError(f"loss={loss}: choose from {', '.join(LOSSES)}")
    if type(history) is not int or not 2 <= history <= MAX_HISTORY:
        raise InputError(f"history={history}: expected 2 to {MAX_HISTORY} frames")


def clip_of(name: str, boxes: BoxesByFrame, held_out: int | None = None) -> Clip:
    """Make a clip of boxes with no frame size. By default its last 20% are held out."""
    held_out = round(0.8 * len(boxes)) if held_out is None else min(held_out, len(boxes))
    return Clip(name, len(boxes), 0, 0, held_out, boxes=boxes)


def box_losses(
    boxes: BoxesByFrame,
    max_age: int,
    stride: int = 1,
    *,
    receiver: Any = "hold",
    loss: str = "iou",
    held_out: int | None = None,
    history: int = HISTORY,
    breaks: Sequence[int] = (),
    truth: BoxesByFrame | None = None,
    ignored: BoxesByFrame | None = None,
    first_age: int = 1,
) -> np.ndarray:
    """Give the (ages, frames) loss at each frame from an update sent that many slots before.

    It is NaN where either frame is a hole or a break lies between them. The truth is `boxes`
    unless given, and then guesses on `ignored` boxes are left out. The receiver is fitted to
    `boxes` before frame `held_out`.
    """
    clip = replace(clip_of("the boxes", boxes, held_out), breaks=tuple(breaks), ignored=ignored)
    lags = stride * np.arange(first_age, max_age + 1)
    return Detection(receiver, loss, history).table(clip, lags, truth)[0]
