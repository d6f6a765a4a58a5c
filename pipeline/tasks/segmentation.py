"""The source sends the segmenter's feature, and the receiver says where its masks are now."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.receivers.pairs import MaskPairs
from pipeline.receivers.spec import ReceiverSpec
from pipeline.tasks.base import Setup
from pipeline.tasks.clip import Clip
from pipeline.tasks.received import ReceivedTask


@dataclass
class Segmentation(ReceivedTask):
    receiver: Any = "hold"

    needs = "masks"
    description = "segmentation"
    unit = "100 (1 − IoU)"

    def __post_init__(self) -> None:
        ReceiverSpec.of(self.receiver, self.needs)

    def pairs(self, clip: Clip, setup: Setup) -> MaskPairs:
        return MaskPairs(clip, setup.true_masks(clip))

    def sizes(self, clip: Clip, setup: Setup) -> np.ndarray:
        assert clip.masks
        return clip.masks.feature_bytes[clip.masks.received.measured]
