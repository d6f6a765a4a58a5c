"""Our SAM and YOLO in fp32, against their own libraries on the same weights and frames."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.check import upstream
from pipeline.models.base import Frames
from pipeline.models.checkpoint import read_checkpoint
from pipeline.models.devices.runtime import is_out_of_memory
from pipeline.models.sam.checkpoint import load_sam
from pipeline.models.sam.sam2 import load_sam2
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2

# Rounding may tip a mask or a box that is at a threshold.
LEAST_MASK_IOU, MOST_ODD_MASKS, LEAST_SAME_BOXES = 0.99, 0.02, 0.95
# The stock generator takes minutes for its whole grid on a CPU, and gigabytes for a large frame.
CPU_POINTS_PER_SIDE, LONGEST_SIDE, MOST_BOXES = 8, 1024, 16


@dataclass(frozen=True)
class Comparison:
    agrees: bool | None  # None if it showed nothing
    text: str


def with_options(spec: ModelSpec, **changes: Any) -> ModelSpec:
    return replace(spec, options=spec.options | changes)


def compare_sam(spec: ModelSpec, device: str, frame: np.ndarray) -> Comparison:
    assert spec.weights
    cv2, points = import_cv2(), spec.options["points_per_side"]
    if (scale := LONGEST_SIDE / max(frame.shape)) < 1:
        frame = cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    # The stock generator needs float64, which MPS lacks.
    stock_device = device if device.startswith("cuda") else "cpu"
    points = min(points, CPU_POINTS_PER_SIDE) if stock_device == "cpu" else points
    spec = with_options(spec, precision="fp32", zoom=None, points_per_side=points)
    model = spec.build(device)
    ours = model.decode(model.encode(frame))
    del model
    try:
        sam = load_sam(spec.weights, None).to(stock_device)  # type: ignore[arg-type]
        theirs = upstream.stock_masks(sam, frame, spec.options, points_per_batch=16)
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        return Comparison(None, "segment-anything's generator does not fit in the memory")
    if not len(ours) and not len(theirs):
        return Comparison(None, "neither ours nor segment-anything's generator found a mask")
    overlap = upstream.mask_agreement(*([np.asarray(masks.any(0))] for masks in (ours, theirs)))
    odd = abs(len(ours) - len(theirs))
    return Comparison(
        overlap >= LEAST_MASK_IOU and odd <= max(1, MOST_ODD_MASKS * len(theirs)),
        f"segment-anything's generator on {points**2:,} prompts: {len(ours)} masks against its "
        f"{len(theirs)}, and their unions have an IoU of {overlap:.4f}",
    )


def _compare_sam(spec: ModelSpec, device: str, frames: Frames, boxes: Frames) -> Comparison:
    if not spec.uses_boxes:
        return compare_sam(spec, device, frames[0])
    assert spec.weights
    stock = partial(upstream.stock_box_masks, load_sam(spec.weights, None))
    return _on_boxes(spec, device, frames[0], boxes, stock, "segment-anything's predictor")


def _compare_sam2(spec: ModelSpec, device: str, frames: Frames, boxes: Frames) -> Comparison:
    assert spec.weights
    if importlib.util.find_spec("transformers") is None:
        return Comparison(None, "transformers is not installed")
    model, processor = upstream.transformers_sam2(load_sam2(spec.weights).image_encoder.shape)
    state = read_checkpoint(spec.weights, "SAM 2", "segmenter")
    if model.load_state_dict(state, strict=False).missing_keys:
        return Comparison(None, "transformers does not read these weights' layout")
    stock = partial(upstream.transformers_masks, model, processor)
    return _on_boxes(spec, device, frames[0], boxes, stock, "transformers")


def _on_boxes(
    spec: ModelSpec, device: str, frame: np.ndarray, given: Frames, stock: Any, library: str
) -> Comparison:
    """Compare masks of box prompts at the full input size. The library runs on the CPU."""
    middle = np.array([[0.25, 0.25, 0.75, 0.75]]) * np.tile(frame.shape[1::-1], 2)
    boxes = given[0][:MOST_BOXES] if given and len(given[0]) else middle
    model = with_options(spec, precision="fp32", zoom=None, prompts="boxes").build(device)
    ours = model.decode(replace(model.encode(frame), boxes=boxes))
    overlap = upstream.mask_agreement(ours, stock(frame, boxes))
    text = f"{library} on {len(boxes)} box prompts: the masks have an IoU of {overlap:.4f}"
    return Comparison(overlap >= LEAST_MASK_IOU, text)


def compare_yolo(spec: ModelSpec, device: str, frames: Frames, attention: Frames) -> Comparison:
    """The library runs on the CPU, so this also tests the device's arithmetic."""
    assert spec.weights
    model = with_options(spec, precision="fp32").build(device)
    ours = model.detect(frames, attention or None)
    theirs = upstream.stock_detector(spec.weights, model, "cpu")(frames, attention)
    counts = [sum(map(len, boxes)) for boxes in (ours, theirs)]
    if not any(counts):
        return Comparison(None, "neither ours nor Ultralytics' predictor found a box")
    share = upstream.box_agreement(ours, theirs)
    return Comparison(
        share >= LEAST_SAME_BOXES,
        f"Ultralytics' predictor on the CPU: {counts[0]} boxes against its {counts[1]}, "
        f"of which {share:.1%} match",
    )


# By a model's library. Each takes the frames, and the attention maps or boxes that the model needs.
COMPARISONS: dict[str, Callable[[ModelSpec, str, Frames, Frames], Comparison]] = {
    "segment-anything": _compare_sam,
    "transformers": _compare_sam2,
    "ultralytics": compare_yolo,
}
