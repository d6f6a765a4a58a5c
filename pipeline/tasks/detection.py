"""The source sends its boxes, and the receiver says where they are now."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.boxes.losses import LOSSES
from pipeline.receivers.boxes import check_choices
from pipeline.receivers.forecast import HISTORY
from pipeline.receivers.pairs import BoxPairs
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
        return range(self._frames_in_update)

    @property
    def _frames_in_update(self) -> int:
        return self.history if self.receiver == "forecast" else 1

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        if self.receiver_spec.kind.uses_speeds:
            # A clip that no way has changed came by the default way, which carries speeds.
            clips = [
                clip if clip.original else replace(clip, motion=camera_motion(clip, "boxes"))
                for clip in clips
            ]
        return super().measure(clips, setup)

    def pairs(self, clip: Clip, setup: Setup) -> BoxPairs:
        return BoxPairs(clip, self.loss, clip.labels if setup.truth == "labels" else None)

    def sizes(self, clip: Clip) -> np.ndarray:
        sizes = box_bytes(clip.boxes or [])
        if clip.motion is not None:
            sizes += 1 + SPEED_BYTES * np.nan_to_num(box_counts(clip.boxes or [])).astype(int)
        return np.convolve(sizes, np.ones(self._frames_in_update, int))[: clip.frames]
