"""A Hugging Face object detection model, such as DETR, on the plain frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import torch
from transformers import AutoImageProcessor, AutoModelForObjectDetection
from transformers.utils import logging as transformers_logging

from pipeline.errors import InputError
from pipeline.models.base import Frames
from pipeline.models.boxes import class_numbers, merge_boxes
from pipeline.models.catalogue import DetrOptions
from pipeline.models.devices.runtime import Batcher, choose_dtype, fitting, require_finite
from pipeline.models.weights import pads

# Frames longer than this many short sides are shrunk further.
MAX_ASPECT = 4


class DetrDetector:
    """`weights` is the model's folder, and `options` are those of conf/detector/detr.yaml."""

    def __init__(self, weights: Path, device: str = "cpu", **options: Any) -> None:
        self.options = DetrOptions.parse(options, "detector")
        self.batch_size = self.options.batch_size
        self._processor, network = _load(Path(weights))
        side, self._resizing = self.options.short_side, {}
        self._pads = pads(vars(self._processor))
        # A network whose processor fixes both sides, such as RT-DETR, may work at no other size.
        if side and self._processor.size.get("shortest_edge") and not self._pads:
            self._resizing["size"] = {"shortest_edge": side, "longest_edge": MAX_ASPECT * side}
        names = network.config.id2label
        self._classes = class_numbers(self.options.classes, names, self.options.model)
        dtype = choose_dtype("fp32", device, "detector")
        with fitting("DETR"):
            self._network = network.eval().to(device, dtype, memory_format=torch.channels_last)
        self._device = device
        self._batches = Batcher(self.batch_size, "DETR")

    def detect(self, frames: Frames, attention: Frames | None = None) -> list[np.ndarray]:
        # Mixed sizes would be padded, and a frame's boxes would depend on its neighbours.
        runs = (list(run) for _, run in groupby(frames, np.shape))
        return [boxes for run in runs for boxes in self._batches.each(self._find, run)]

    @torch.inference_mode()
    def _find(self, frames: Frames) -> list[np.ndarray]:
        height, width = frames[0].shape[:2]
        spans = [self._span(frames[0])] * len(frames)
        outputs = self._network(**self._inputs(frames, **self._resizing).to(self._device))
        require_finite(outputs.pred_boxes, "detector")
        results = self._processor.post_process_object_detection(
            outputs, threshold=self.options.confidence, target_sizes=spans
        )
        found = []
        for result in results:
            boxes = torch.column_stack([result["boxes"], result["scores"]]).cpu().numpy()
            boxes = boxes[np.isin(result["labels"].cpu().numpy(), self._classes)]
            boxes = boxes.clip(0, (width, height, width, height, 1))
            found.append(merge_boxes(boxes, self.options.max_inside))
        return found

    def _inputs(self, frames: Frames, **options: Any) -> Any:
        images = [torch.tensor(np.ascontiguousarray(frame)).permute(2, 0, 1) for frame in frames]
        return self._processor(
            images=images, input_data_format="channels_first", return_tensors="pt", **options
        )

    def _span(self, frame: np.ndarray) -> tuple[float, float]:
        """Give the height and width of the network's input, in the frame's pixels.

        A processor that pads has trained its network to give boxes as shares of the padded size.
        """
        height, width = frame.shape[:2]
        if not self._pads:
            return height, width
        rows, columns = self._inputs([frame], do_pad=False)["pixel_values"].shape[-2:]
        padded_rows, padded_columns = (self._processor.pad_size[s] for s in ("height", "width"))
        if rows > padded_rows or columns > padded_columns:
            raise InputError(
                f"the detector's processor resizes a {width}×{height} frame to {columns}×{rows}, "
                f"which does not fit its pad_size of {padded_columns}×{padded_rows}; lower `size` "
                "in its preprocessor_config.json"
            )
        return height * padded_rows / rows, width * padded_columns / columns


def _load(folder: Path) -> tuple[Any, Any]:
    fix = "give a folder with config.json, preprocessor_config.json and the weights"
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; for detector.weights, {fix}")
    if (folder / "config.json").is_file() and not any(folder.glob("*processor_config.json")):
        raise InputError(
            f"{folder}: lacks preprocessor_config.json. For a hub id, a run that can reach the "
            f"hub downloads it; otherwise {fix}"
        )
    local = {"local_files_only": True, "trust_remote_code": False}
    try:
        with _quiet():
            processor = AutoImageProcessor.from_pretrained(folder, **local)
            network, report = AutoModelForObjectDetection.from_pretrained(
                folder, dtype=torch.float32, weights_only=True, output_loading_info=True, **local
            )
    except MemoryError:
        raise
    except Exception as error:  # Each file's parser has exceptions of its own.
        cause = str(error).partition("\n")[0]
        raise InputError(f"{folder}: is not an object detection model ({cause}); {fix}") from error
    if missing := sorted(report["missing_keys"]):
        # The library fills them in at random.
        raise InputError(
            f"{folder}: lacks {len(missing)} of the detector's weights, such as {missing[0]}; "
            "choose a model that was trained for object detection"
        )
    return processor, network


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = transformers_logging.get_verbosity()
    bars = transformers_logging.is_progress_bar_enabled()
    transformers_logging.set_verbosity_error()
    transformers_logging.disable_progress_bar()
    try:
        yield
    finally:
        transformers_logging.set_verbosity(verbosity)
        if bars:
            transformers_logging.enable_progress_bar()
