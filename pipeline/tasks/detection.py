"""The source sends its boxes, and the receiver says where they are now."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.boxes.losses import LOSSES
from pipeline.boxes.receivers import HISTORY, box_losses, check_choices
from pipeline.progress import progress
from pipeline.tasks.base import InferenceTask, Measurement, Setup, pooled_mean
from pipeline.tasks.clip import Clip, box_bytes


@dataclass
class Detection(InferenceTask):
    receiver: str = "hold"
    loss: str = "iou"
    history: int = HISTORY

    description = "detection"
    ceiling = 100.0

    def __post_init__(self) -> None:
        check_choices(self.receiver, self.loss, self.history)
        self.unit = LOSSES[self.loss]

    def update_lags(self, setup: Setup) -> Sequence[int]:
        return range(self.history if self.receiver == "forecast" else 1)

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        # A forecast is shown beside holding, which is what it has to beat.
        losses: dict[str, dict[str, np.ndarray]] = {self.receiver: {}, "hold": {}}
        fresh = []
        with progress(
            self.description, len(losses) * len(clips) * (setup.max_age + 1), "age"
        ) as bar:
            for receiver, by_video in losses.items():
                for clip in clips:
                    table = self._losses(clip, setup, receiver, bar.update)
                    by_video[clip.name] = table[1:]
                    fresh.append(table[0])
        carried = np.ones(len(self.update_lags(setup)), int)
        return Measurement(
            losses[self.receiver],
            [np.convolve(box_bytes(clip.boxes or []), carried)[: clip.frames] for clip in clips],
            pooled_mean(fresh),
            predictors=losses if len(losses) > 1 else {},
        )

    def _losses(
        self, clip: Clip, setup: Setup, receiver: str, advance: Callable[[], object]
    ) -> np.ndarray:
        return box_losses(
            clip.boxes or [],
            setup.max_age,
            setup.stride,
            receiver=receiver,
            loss=self.loss,
            held_out=clip.held_out,
            history=self.history,
            breaks=clip.breaks,
            truth=clip.labels if setup.truth == "labels" else None,
            ignored=clip.ignored,
            first_age=0,
            advance=advance,
        )
