"""What a segmenter and a detector have to offer. Frames are (height, width, 3) uint8 RGB."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

Frames = Sequence[np.ndarray]  # an array for each frame


@dataclass(frozen=True)
class Feature:
    """What a source sends for segmentation. All of its arrays count in its bytes."""

    data: np.ndarray
    frame_size: tuple[int, int]  # height, width
    extra: tuple[np.ndarray, ...] = ()  # further arrays, such as finer maps, channels first
    # For a segmenter that sets `uses_boxes = True`: the detector's (boxes, 5), put here between
    # `encode` and `decode`.
    boxes: np.ndarray | None = None
    # The height and width, in the frame's pixels, that the arrays' rows and columns cover. It is
    # more than `frame_size` if the frame was padded. With it, only cells near boxes need be sent.
    span: tuple[float, float] | None = None


@runtime_checkable
class Segmenter(Protocol):
    def encode(self, frame: np.ndarray) -> Feature:
        """The source's half."""

    def decode(self, feature: Feature) -> np.ndarray:
        """The receiver's half: (masks, height, width) booleans. There may be no mask."""


@runtime_checkable
class Detector(Protocol):
    """A detector that sets `uses_attention = True` is given the segmenter's attention maps."""

    def detect(self, frames: Frames, attention: Frames | None) -> list[np.ndarray]:
        """For each frame, (boxes, 5) float32: left, top, right, bottom in pixels, and score.

        An attention map is (height, width) uint8: how many vehicle-shaped masks cover the pixel.
        """


@runtime_checkable
class Stateful(Protocol):
    """A model that learns from the frames before, such as a background model."""

    history: int

    def restart(self, frames: Frames) -> None:
        """Forget everything, then learn from up to `history` frames.

        They are the frames just before the next one to be processed. At the start of a video,
        where there are too few of those, they are its first `history` frames.
        """
