"""YOLOv8 on the plain frame, or on two views of it that are merged in its coordinates."""

import math
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.errors import InputError
from pipeline.models.base import Frames
from pipeline.models.boxes import VEHICLE, class_numbers, merge_boxes
from pipeline.models.catalogue import AdaptedOptions, YoloOptions
from pipeline.models.devices.runtime import Batcher, choose_dtype, fitting, require_finite
from pipeline.models.yolo.checkpoint import load_yolo
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.opencv import import_cv2

cv2 = import_cv2()
import_ultralytics()

from ultralytics.data.augment import LetterBox  # noqa: E402
from ultralytics.nn.modules import RTDETRDecoder  # noqa: E402
from ultralytics.utils import ops  # noqa: E402
from ultralytics.utils.nms import non_max_suppression  # noqa: E402

# On a CPU larger batches fall out of the cache.
CPU_FRAMES, GPU_FRAMES = 1, 8
# Ultralytics' own, for a checkpoint that records none.
INPUT_SIZE, CONFIDENCE = 640, 0.25


class Head:
    """What Ultralytics' predictors do before and after a network, which depends on its last layer.

    RT-DETR sees the picture stretched to a square, and the others see it padded.
    """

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
        """Fit the picture to the network's input, as (height, width, channels)."""
        if self._grey:
            picture = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)[..., None]
        return np.atleast_3d(self.letterbox(image=picture))

    def boxes(self, output: Any, seen: Sequence[int], size: Sequence[int]) -> list[Tensor]:
        """Each picture's rows of corners and score. `seen` and `size` are (height, width), as the
        network saw the pictures and as they are."""
        predictions, prototypes = output if isinstance(output, tuple) else (output, None)
        require_finite(predictions.sum(), "detector")
        if self._stretched:  # Its rows are box, score and class, and need no suppression.
            scale = predictions.new_tensor([size[1], size[0]] * 2)
            corners = ops.xywh2xyxy(predictions[..., :4]) * scale
            predictions = torch.cat([corners, predictions[..., 4:]], -1)
        found = non_max_suppression(
            predictions,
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


def _with_a_mask(boxes: Tensor, prototypes: Tensor, seen: Sequence[int]) -> Tensor:
    if not len(boxes):
        return boxes
    masks = ops.process_mask(prototypes, boxes[:, 6:], boxes[:, :4], seen, upsample=True)
    return boxes[masks.amax((1, 2)) > 0]


class _PlainYolo:
    """A checkpoint run on the frames as they are."""

    uses_attention = False

    def __init__(
        self, weights: Path, device: str, options: AdaptedOptions, classes: Sequence[str]
    ) -> None:
        self.options = options
        self.batch_size = options.batch_size or (CPU_FRAMES if device == "cpu" else GPU_FRAMES)
        self._device, self._dtype = device, choose_dtype(options.precision, device, "detector")
        network = load_yolo(Path(weights))
        self.classes = class_numbers(classes, network.names, weights)
        self.input_size = options.input_size or _recorded(network, "imgsz", INPUT_SIZE)
        given = options.confidence
        self.confidence = _recorded(network, "conf", CONFIDENCE) if given is None else given
        self._head = Head(network, self.input_size, self.classes, self.confidence, options.nms_iou)
        # The head stays in fp32: in bf16 its coordinates would come in steps of four pixels.
        network.model[:-1].to(self._dtype)
        network.model[-1].register_forward_pre_hook(
            lambda _, inputs: ([level.float() for level in inputs[0]], *map(_widened, inputs[1:]))
        )
        with fitting("YOLOv8"):
            self._network = network.to(device, memory_format=torch.channels_last)
        self._batches = Batcher((1 + self.uses_attention) * self.batch_size, "YOLOv8")

    def detect(self, frames: Frames, attention: Frames | None = None) -> list[np.ndarray]:
        runs = (list(run) for _, run in groupby(frames, np.shape))
        found = (boxes for run in runs for boxes in self._batches.each(self._find, run))
        return [merge_boxes(boxes, self.options.max_inside) for boxes in found]

    @torch.inference_mode()
    def _find(self, pictures: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The boxes of pictures of one size, in their coordinates."""
        inputs = np.stack([self._head.prepared(picture) for picture in pictures])
        pixels = torch.from_numpy(inputs).to(self._device).permute(0, 3, 1, 2)
        output, _ = self._network((pixels / 255).to(self._dtype))
        found = self._head.boxes(output, pixels.shape[2:], pictures[0].shape[:2])
        return [boxes[:, :5].cpu().numpy() for boxes in found]


class AdaptedDetector(_PlainYolo):
    """`weights` come from the adapt stage; `options` are those of conf/detector/adapted.yaml."""

    def __init__(self, weights: Path, device: str = "cpu", **options: Any) -> None:
        super().__init__(weights, device, AdaptedOptions.parse(options, "detector"), [VEHICLE])


class YoloDetector(_PlainYolo):
    """`options` are those of conf/detector/yolov8.yaml."""

    uses_attention = True
    options: YoloOptions

    def __init__(self, weights: Path, device: str = "cpu", **options: Any) -> None:
        parsed = YoloOptions.parse(options, "detector")
        self.uses_attention = parsed.views == "paper"
        super().__init__(weights, device, parsed, parsed.classes)

    def detect(self, frames: Frames, attention: Frames | None = None) -> list[np.ndarray]:
        if not self.uses_attention:
            return super().detect(frames)
        if attention is None:
            raise InputError("YOLOv8 needs the segmenter's attention map of each frame")
        views = [view for pair in zip(frames, attention, strict=True) for view in self.views(*pair)]
        found = self._batches.each(self._find, views)
        return [self._merge(found[2 * at : 2 * at + 2], frame) for at, frame in enumerate(frames)]

    def views(self, frame: np.ndarray, attention: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the two that YOLOv8 is shown, as uint8 RGB of `view_size` (width, height)."""
        options = self.options
        return (
            attention_view(frame, attention, options.attention_gain, options.view_size),
            edge_view(frame, options.edge_weight, options.blur, options.view_size),
        )

    def _merge(self, by_view: Sequence[np.ndarray], frame: np.ndarray) -> np.ndarray:
        across, down = np.divide(frame.shape[1::-1], self.options.view_size)
        boxes = np.concatenate(by_view) * (across, down, across, down, 1)
        return merge_boxes(boxes, self.options.max_inside)


def _recorded(network: Any, name: str, default: float) -> Any:
    """Read a setting that training left in the checkpoint."""
    arguments = getattr(network, "args", None)
    value = arguments.get(name) if isinstance(arguments, dict) else None
    return value if type(value) is type(default) else default


def _widened(text: torch.Tensor | None) -> torch.Tensor | None:
    """Convert to fp32 the text embedding that an open-vocabulary head is given."""
    return None if text is None else text.float()


def attention_view(
    frame: np.ndarray, attention: np.ndarray, gain: float, size: Sequence[int]
) -> np.ndarray:
    """The frame times `gain` times the attention scaled to 0..1. With no mask it is black."""
    weights = cv2.merge([attention] * 3)
    lit = cv2.multiply(frame, weights, scale=gain / max(1, int(attention.max())))
    return cv2.resize(lit, size, interpolation=cv2.INTER_CUBIC)


def edge_view(frame: np.ndarray, edge_weight: float, blur: int, size: Sequence[int]) -> np.ndarray:
    """Grey mixed with its Laplacian, and blurred after the resize."""
    grey = cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
    edges = cv2.Laplacian(grey, cv2.CV_16S)
    mixed = cv2.addWeighted(grey, 1 - edge_weight, edges, edge_weight, 0, dtype=cv2.CV_8U)
    resized = cv2.resize(mixed, size, interpolation=cv2.INTER_CUBIC)
    return cv2.cvtColor(cv2.GaussianBlur(resized, (blur, blur), 0), cv2.COLOR_GRAY2RGB)
