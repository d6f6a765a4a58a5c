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

    An update may be dropped, so each stream has to be readable by itself.
    """

    sends: Literal["frame", "feature", "output"]
    # If so, it is given only a feature's floating-point arrays. Others are sent as they are.
    needs_floats = False
    # For a feature, both ends are told the arrays' shapes, which follow from the model. If boxes
    # prompt it, they are sent beside the stream: (boxes, 4), as shares of the columns and rows.
    shapes: Sequence[tuple[int, ...]] = ()
    prompts: np.ndarray | None = None

    @abstractmethod
    def compress(self, value: Any) -> bytes:
        """The source's half."""

    @abstractmethod
    def decompress(self, stream: bytes) -> Any:
        """The receiver's half. Only boxes may come back in another shape than they had."""
