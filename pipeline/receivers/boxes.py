"""The error of a receiver on a plain list of boxes, with no study around it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.boxes.losses import LOSSES
from pipeline.errors import InputError
from pipeline.receivers.base import Receiver
from pipeline.receivers.forecast import HISTORY, MAX_HISTORY
from pipeline.receivers.pairs import BoxPairs
from pipeline.receivers.scoring import cross_fitted
from pipeline.receivers.spec import BUILT_IN, ReceiverSpec
from pipeline.receivers.speeds import camera_motion
from pipeline.tasks.clip import Clip

RECEIVERS = BUILT_IN["boxes"]


def check_choices(receiver: Any, loss: str, history: int) -> None:
    ReceiverSpec.of(receiver, "boxes")
    if loss not in LOSSES:
        raise InputError(f"loss={loss}: choose from {', '.join(LOSSES)}")
    if type(history) is not int or not 2 <= history <= MAX_HISTORY:
        raise InputError(f"history={history}: expected 2 to {MAX_HISTORY} frames")


def clip_of(name: str, boxes: BoxesByFrame, held_out: int | None = None) -> Clip:
    """The frame's size is not known, and by default the last 20% are held out."""
    held_out = round(0.8 * len(boxes)) if held_out is None else min(held_out, len(boxes))
    return Clip(name, len(boxes), 0, 0, held_out, boxes=boxes)


def clip_losses(
    spec: ReceiverSpec, clip: Clip, loss: str, lags: np.ndarray, truth: BoxesByFrame | None = None
) -> tuple[np.ndarray, Receiver]:
    """Give the (lags, frames) losses and the fitted receiver, which gets speeds if it asks."""
    if spec.kind.uses_speeds:
        clip = replace(clip, motion=camera_motion(clip, "boxes"))
    pairs = BoxPairs(clip, loss, truth)
    with spec.blamed():
        return cross_fitted(partial(spec.build, "boxes", loss, lags.tolist()), pairs, lags)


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
    advance: Callable[[], object] = lambda: None,
) -> np.ndarray:
    """Give the (ages, frames) loss at each frame from an update sent that many slots before.

    It is NaN where either frame is a hole or a break lies between them. The truth is `boxes`
    unless given, and then guesses on `ignored` boxes are left out. The receiver is fitted to
    `boxes` before frame `held_out`. `advance` is called once for each age.
    """
    check_choices(receiver, loss, history)
    clip = replace(clip_of("the boxes", boxes, held_out), breaks=tuple(breaks), ignored=ignored)
    lags = stride * np.arange(first_age, max_age + 1)
    losses, _ = clip_losses(ReceiverSpec.of(receiver, "boxes", history), clip, loss, lags, truth)
    for _ in lags:
        advance()
    return losses
