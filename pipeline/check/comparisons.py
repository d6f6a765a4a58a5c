"""Our SAM and YOLO in fp32, against their own libraries on the same weights and frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.check import upstream
from pipeline.check.upstream import Frames
from pipeline.models.devices.runtime import is_out_of_memory
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2

# Rounding may tip a mask or a box that is at a threshold.
LEAST_MASK_IOU, MOST_ODD_MASKS, LEAST_SAME_BOXES = 0.99, 0.02, 0.95
# The stock generator takes minutes for its whole grid on a CPU, and gigabytes for a large frame.
CPU_POINTS_PER_SIDE, LONGEST_SIDE = 8, 1024


@dataclass(frozen=True)
class Comparison:
    agrees: bool | None  # None if it showed nothing
    text: str


def with_options(spec: ModelSpec, **changes: Any) -> ModelSpec:
    return replace(spec, options=spec.options | changes)


def compare_sam(spec: ModelSpec, device: str, frame: np.ndarray) -> Comparison:
    from pipeline.models.sam.checkpoint import load_sam

    assert spec.weights
    cv2, points = import_cv2(), spec.options["points_per_side"]
    if (scale := LONGEST_SIDE / max(frame.shape)) < 1:
        frame = cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    # The stock generator needs float64, which MPS lacks.
    stock_device = device if device.startswith("cuda") else "cpu"
    points = min(points, CPU_POINTS_PER_SIDE) if stock_device == "cpu" else points
    spec = with_options(spec, precision="fp32", points_per_side=points)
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


def compare_yolo(
    spec: ModelSpec, device: str, frames: Sequence[np.ndarray], attention: Sequence[np.ndarray]
) -> Comparison:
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
    "segment-anything": lambda spec, device, frames, boxes: compare_sam(spec, device, frames[0]),
    "ultralytics": lambda spec, device, frames, maps: compare_yolo(
        spec, device, frames[: len(maps) or 2], maps
    ),
}
