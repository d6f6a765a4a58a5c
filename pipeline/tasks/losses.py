"""Holding what a task yields to the form that curves and replay rely on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.tasks.base import InferenceTask, Measurement, Setup
from pipeline.tasks.clip import Clip
from pipeline.tasks.spec import TaskSpec


def checked_losses(
    result: Measurement, clips: Sequence[Clip], setup: Setup
) -> dict[str, np.ndarray]:
    """Check the losses and give them by video, with no pair across a hole in time."""
    if not isinstance(result, Measurement):
        raise InputError(f"`measure` has to give a Measurement, not {type(result).__name__}")
    lags = setup.stride * np.arange(1, setup.max_age + 1)
    losses, paired = {}, np.zeros(setup.max_age, bool)
    for clip in clips:
        if clip.name not in result.losses:
            raise InputError(f"`measure` gave no losses for the video {clip.name}")
        table = np.asarray(result.losses[clip.name], float)
        unbroken = clip.unbroken[result.targets[clip.name]] if result.targets else clip.unbroken
        shape = (setup.max_age, len(unbroken))
        if table.ndim not in (2, 3) or table.shape[-2:] != shape:
            raise InputError(
                f"the losses of {clip.name} have the shape {table.shape}, "
                f"where (ages, frames) is {shape}"
            )
        if np.isinf(table).any():
            raise InputError(f"a loss of {clip.name} is infinite; NaN marks a frame with no pair")
        losses[clip.name] = table = np.where(unbroken < lags[:, None], np.nan, table)
        paired |= (~np.isnan(table if table.ndim == 2 else table.sum(axis=0))).any(axis=1)
    if not paired.all():
        age = int(np.argmin(paired)) + 1
        raise InputError(
            f"no pair of frames has a loss at age {age}, as the footage or its labels have too "
            f"many holes; {'lower max_age' if age > 1 else 'check frames_per_slot'}"
        )
    return losses


def measure_checked(
    spec: TaskSpec, task: InferenceTask, clips: Sequence[Clip], setup: Setup
) -> Measurement:
    with spec.blamed():
        task.check({clip.name: clip.frames for clip in clips}, setup)
        result = task.measure(list(clips), setup)
        return replace(result, losses=checked_losses(result, clips, setup))
