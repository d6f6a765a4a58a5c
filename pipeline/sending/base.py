"""What a way of sending has to offer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np


class Way(ABC):
    """The constructor's arguments are the way's options in conf/send/.

    | `sends` | the value |
    | frame   | (height, width, 3) uint8 RGB |
    | feature | a list of the arrays of the segmenter's feature |
    | output  | the (height, width) boolean mask, or the (boxes, 5) float32 array |

    An update may be dropped, so each stream has to be readable by itself, unless the class sets
    `has_memory`.
    """

    sends: Literal["frame", "feature", "output"]
    # If so, an update may build on those before it. Both ends then get a new instance every
    # `keyframe_seconds`, whose first update is the keyframe.
    has_memory = False
    keyframe_seconds: float = 10
    # If so, and the receiver uses speeds, an output comes as a `Tracked`, and may go back as one.
    carries_speeds = False
    # If so, it is given only a feature's floating-point arrays. Others are sent as they are.
    needs_floats = False
    # Both ends are told the shape of a frame or a mask, or those of a feature's arrays. Boxes that
    # prompt a feature follow the stream in the update: (boxes, 4), as shares of columns and rows.
    shapes: Sequence[tuple[int, ...]] = ()
    prompts: np.ndarray | None = None

    @abstractmethod
    def compress(self, value: Any) -> bytes:
        """Turn the value into a stream, at the source."""

    @abstractmethod
    def decompress(self, stream: bytes) -> Any:
        """Turn it back, at the receiver. Only boxes may come back in another shape."""
