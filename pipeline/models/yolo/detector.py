"""YOLOv8 on the plain frame, or on two views of it that are merged in its coordinates."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pipeline.errors import InputError
from pipeline.models.boxes import VEHICLE, class_numbers, merge_boxes
from pipeline.models.devices.runtime import Batcher, choose_dtype, fitting
from pipeline.models.options import AdaptedOptions, YoloOptions
from pipeline.models.yolo.checkpoint import load_yolo
from pipeline.models.yolo.heads import Head
from pipeline.models.yolo.views import attention_view, edge_view

# On a CPU larger batches fall out of the cache.
CPU_FRAMES, GPU_FRAMES = 1, 8
# Ultralytics' own, for a checkpoint that records none.
INPUT_SIZE, CONFIDENCE = 640, 0.25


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

    def detect(
        self, frames: Sequence[np.ndarray], attention: Sequence[np.ndarray] | None = None
    ) -> list[np.ndarray]:
        runs = (list(run) for _, run in groupby(frames, np.shape))
        found = (boxes for run in runs for boxes in self._find_all(run))
        return [merge_boxes(boxes, self.options.max_inside) for boxes in found]

    def _find_all(self, pictures: Sequence[np.ndarray]) -> list[np.ndarray]:
        batches = self._batches.map(lambda some: self._find(pictures[some]), len(pictures))
        return [boxes for batch in batches for boxes in batch]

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

    def detect(
        self, frames: Sequence[np.ndarray], attention: Sequence[np.ndarray] | None = None
    ) -> list[np.ndarray]:
        if not self.uses_attention:
            return super().detect(frames)
        if attention is None:
            raise InputError("YOLOv8 needs the segmenter's attention map of each frame")
        pairs = zip(frames, attention, strict=True)
        found = self._find_all([view for pair in pairs for view in self.views(*pair)])
        return [
            self._merge(found[2 * index : 2 * index + 2], frame)
            for index, frame in enumerate(frames)
        ]

    def views(self, frame: np.ndarray, attention: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    """A setting that training left in the checkpoint."""
    arguments = getattr(network, "args", None)
    value = arguments.get(name) if isinstance(arguments, dict) else None
    return value if type(value) is type(default) else default


def _widened(text: torch.Tensor | None) -> torch.Tensor | None:
    """What an open-vocabulary head is given beside the image's features."""
    return None if text is None else text.float()
