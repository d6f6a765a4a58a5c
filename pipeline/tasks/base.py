"""What a task has to offer, and what it yields."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.errors import InputError
from pipeline.features.store import PackedMasks
from pipeline.settings.training import Training
from pipeline.tasks.clip import Clip

ByVideo = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Setup:
    """A slot is `stride` extracted frames."""

    max_age: int
    stride: int = 1
    truth: Literal["model", "labels"] = "model"
    seed: int = 0
    training: Training = field(default_factory=Training)

    def true_boxes(self, clip: Clip) -> BoxesByFrame:
        boxes = clip.labels if self.truth == "labels" else clip.boxes
        assert boxes is not None
        return boxes

    def true_masks(self, clip: Clip) -> PackedMasks:
        own = clip.masks.truth if clip.masks else None
        masks = clip.mask_labels if self.truth == "labels" else own
        assert masks is not None
        return masks


@dataclass(frozen=True)
class Measurement:
    # ([seeds,] ages, frames): the loss at each frame from an update of each age, or NaN.
    losses: ByVideo
    # The size of each update, for each video.
    feature_bytes: Sequence[np.ndarray]
    # The mean loss from an update of age 0.
    fresh_error: float = 0.0
    # The frames that the losses' columns stand for, if those are only the held-out ones.
    targets: ByVideo | None = None
    # With `targets`: the (ages,) mean loss before the held-out period, and its number of pairs.
    planning: ByVideo | None = None
    planning_samples: ByVideo | None = None
    # The losses of the receivers to compare, by name.
    predictors: Mapping[str, ByVideo] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    # Writes anything else worth keeping into the task's folder.
    save: Callable[[Path], None] | None = None
    # Each frame's whole update, if `feature_bytes` counts only the newest frame of a window.
    update_bytes: Sequence[np.ndarray] | None = None


class InferenceTask(ABC):
    """The constructor's arguments are the task's options in conf/task/."""

    needs: Literal["masks", "boxes"] = "boxes"
    description = ""  # by default the task's name
    unit = "loss"
    ceiling = math.inf  # the largest loss that there can be

    @classmethod
    def default_way(cls) -> str:
        """Name the way of sending whose sizes `measure` states."""
        return "feature" if cls.needs == "masks" else "output"

    def updates(self, clip: Clip) -> Iterator[tuple[int, Any]]:
        """Yield each known frame's index, and what a way that sends the output is given for it."""
        if self.needs == "masks":
            assert clip.masks
            for index in np.flatnonzero(clip.masks.measured).tolist():
                yield index, clip.masks.mask(index)
            return
        for index, boxes in enumerate(clip.boxes or []):
            if boxes is not None:
                yield index, boxes.astype(np.float32)

    def update_lags(self, setup: Setup) -> Sequence[int]:
        """List the frames that an update has to carry, counted back from its newest."""
        return [0]

    def check(self, lengths: Mapping[str, int], setup: Setup) -> None:
        """Refuse videos that are too short, by their extracted frames, before any is extracted."""
        for name, frames in lengths.items():
            if frames <= setup.max_age * setup.stride:
                raise InputError(
                    f"{name}: too short for max_age={setup.max_age}: no two of its "
                    f"{frames:,} extracted frames are that many slots apart"
                )

    @abstractmethod
    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement: ...


def pooled_mean(losses: Sequence[np.ndarray]) -> float:
    """Average all the losses that are not holes, or give NaN if all are."""
    known = np.concatenate([part[~np.isnan(part)] for part in losses])
    return float(known.mean()) if len(known) else math.nan
