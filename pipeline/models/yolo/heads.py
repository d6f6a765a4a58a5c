"""What Ultralytics' predictors do before and after a network, which depends on its last layer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.models.devices.runtime import require_finite
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.opencv import import_cv2

cv2 = import_cv2()
import_ultralytics()

from ultralytics.data.augment import LetterBox  # noqa: E402
from ultralytics.nn.modules import RTDETRDecoder  # noqa: E402
from ultralytics.utils import ops  # noqa: E402
from ultralytics.utils.nms import non_max_suppression  # noqa: E402


class Head:
    """RT-DETR sees the picture stretched to a square, and the others see it padded."""

    def __init__(
        self, network: Any, side: int, classes: Sequence[int], confidence: float, nms_iou: float
    ) -> None:
        self._layer, self._known = network.model[-1], len(network.names)
        self._classes, self._confidence, self._nms_iou = classes, confidence, nms_iou
        self._stretched = isinstance(self._layer, RTDETRDecoder)
        self._grey = next(network.parameters()).shape[1] == 1
        if self._stretched:
            self.letterbox = LetterBox((side, side), scale_fill=True)
        else:
            stride = max(int(network.stride.max()), 32)
            self.letterbox = LetterBox((side + -side % stride,) * 2, auto=True, stride=stride)

    def prepared(self, picture: np.ndarray) -> np.ndarray:
        """(height, width, channels), as the network takes it."""
        if self._grey:
            picture = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)[..., None]
        return np.atleast_3d(self.letterbox(image=picture))

    def boxes(self, output: Any, seen: Sequence[int], size: Sequence[int]) -> list[Tensor]:
        """Each picture's rows of corners and score. `seen` and `size` are (height, width), as the
        network saw the pictures and as they are."""
        predictions, prototypes = output if isinstance(output, tuple) else (output, None)
        require_finite(predictions.sum(), "detector")
        found = non_max_suppression(
            self._as_rows(predictions, size) if self._stretched else predictions,
            self._confidence,
            self._nms_iou,
            self._classes,
            nc=self._known,
            end2end=getattr(self._layer, "end2end", False),
            # By default it gives up after two seconds and returns no boxes for the rest.
            max_time_img=math.inf,
        )
        if prototypes is not None:
            found = [_with_a_mask(*pair, seen) for pair in zip(found, prototypes, strict=True)]
        if not self._stretched:
            for boxes in found:
                boxes[:, :4] = ops.scale_boxes(seen, boxes[:, :4], size)
        return found

    def _as_rows(self, queries: Tensor, size: Sequence[int]) -> Tensor:
        """Corners, score and class, which need no suppression."""
        corners = ops.xywh2xyxy(queries[..., :4]) * queries.new_tensor([size[1], size[0]] * 2)
        if hasattr(self._layer, "postprocess"):
            return torch.cat([corners, queries[..., 4:]], -1)
        # Earlier releases of the library give a score for each class.
        return torch.cat([corners, *queries[..., 4:].max(-1, keepdim=True)], -1)


def _with_a_mask(boxes: Tensor, prototypes: Tensor, seen: Sequence[int]) -> Tensor:
    if not len(boxes):
        return boxes
    masks = ops.process_mask(prototypes, boxes[:, 6:], boxes[:, :4], seen, upsample=True)
    return boxes[masks.amax((1, 2)) > 0]
