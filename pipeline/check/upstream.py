"""The libraries that our SAM and YOLOv8 have to agree with, and measures of agreement."""

from collections.abc import Callable, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import torch
from segment_anything import SamAutomaticMaskGenerator, SamPredictor
from torchvision.ops import box_iou

from pipeline.models.base import Frames
from pipeline.models.boxes import merge_boxes

GENERATOR_OPTIONS = (
    "points_per_side",
    "pred_iou_thresh",
    "stability_score_thresh",
    "stability_score_offset",
    "box_nms_thresh",
)


def stock_masks(sam: Any, frame: np.ndarray, options: Mapping[str, Any], **more: Any) -> np.ndarray:
    settings = {name: options[name] for name in GENERATOR_OPTIONS}
    records = SamAutomaticMaskGenerator(sam, **settings, **more).generate(frame)
    masks = np.array([record["segmentation"] for record in records], bool)
    return masks.reshape(-1, *frame.shape[:2])


def stock_box_masks(sam: Any, frame: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    predictor = SamPredictor(sam)
    predictor.set_image(frame)
    return np.array([predictor.predict(box=box[:4], multimask_output=False)[0][0] for box in boxes])


@torch.inference_mode()
def transformers_masks(
    model: Any, processor: Any, frame: np.ndarray, boxes: np.ndarray
) -> np.ndarray:
    """One mask for each box, from transformers' SAM or SAM 2."""
    inputs = processor(images=frame, input_boxes=[boxes[:, :4].tolist()], return_tensors="pt")
    logits = model(**inputs, multimask_output=False).pred_masks
    sizes = [inputs[name] for name in ("original_sizes", "reshaped_input_sizes") if name in inputs]
    return np.asarray(processor.post_process_masks(logits, *sizes)[0][:, 0])


def transformers_sam2(shape: Any) -> tuple[Any, Any]:
    """An untrained SAM 2 with an encoder of that `HieraShape`, and its processor."""
    import transformers

    widths = [shape.width << stage for stage in range(4)]
    backbone = transformers.Sam2HieraDetConfig(
        hidden_size=shape.width,
        embed_dim_per_stage=widths,
        num_attention_heads_per_stage=[shape.heads << stage for stage in range(4)],
        blocks_per_stage=list(shape.stages),
        global_attention_blocks=list(shape.global_blocks),
        window_size_per_stage=list(shape.windows),
        window_positional_embedding_background_size=[shape.background] * 2,
    )
    vision = transformers.Sam2VisionConfig(
        backbone_config=backbone, backbone_channel_list=widths[::-1]
    )
    model = transformers.Sam2Model(transformers.Sam2Config(vision_config=vision))
    return model.eval(), transformers.Sam2Processor(transformers.Sam2ImageProcessor())


def stock_detector(
    checkpoint: Path, ours: Any, device: str
) -> Callable[[Frames, Frames], list[np.ndarray]]:
    """Make a detector with the views and merge of `ours`, in which the library does the rest."""
    settings = {
        "conf": ours.confidence,
        "iou": ours.options.nms_iou,
        "classes": ours.classes,
        "imgsz": ours.input_size,
        "device": device,
    }
    predictor = _predictor(checkpoint, settings)

    def detect_one(frame: np.ndarray, attention: np.ndarray | None) -> np.ndarray:
        views = ours.views(frame, attention) if ours.uses_attention else [frame]
        found = [predictor(np.ascontiguousarray(view[..., ::-1]))[0].boxes for view in views]
        height, width = frame.shape[:2]
        corners = torch.cat([boxes.xyxyn for boxes in found]).cpu().numpy() * ((width, height) * 2)
        scores = torch.cat([boxes.conf for boxes in found]).cpu().numpy()
        return merge_boxes(np.column_stack([corners, scores]), ours.options.max_inside)

    return lambda frames, maps: [detect_one(*pair) for pair in zip_longest(frames, maps)]


def _predictor(checkpoint: Path, settings: Mapping[str, Any]) -> Any:
    from pipeline.models.yolo.checkpoint import modules, read_yolo

    # isort: split
    from ultralytics.models import rtdetr, yolo

    network = read_yolo(checkpoint)
    kinds = {
        modules.RTDETRDecoder: rtdetr.RTDETRPredictor,
        modules.Segment: yolo.segment.SegmentationPredictor,
        modules.Pose: yolo.pose.PosePredictor,
        object: yolo.detect.DetectionPredictor,
    }
    kind = next(kind for head, kind in kinds.items() if isinstance(network.model[-1], head))
    predictor = kind(
        overrides={**settings, "mode": "predict", "rect": True, "save": False, "verbose": False}
    )
    threads = torch.get_num_threads()
    predictor.setup_model(network, verbose=False)
    torch.set_num_threads(threads)  # The library leaves a core idle, which would flatter ours.
    return predictor


def box_agreement(found: Frames, expected: Frames) -> float:
    """The share of both sides' boxes that have a counterpart with an IoU above 0.9."""
    matched = total = 0
    for ours, theirs in zip(found, expected, strict=True):
        close = box_iou(torch.from_numpy(ours[:, :4]), torch.from_numpy(theirs[:, :4])) > 0.9
        matched += int(close.any(0).sum() + close.any(1).sum())
        total += len(ours) + len(theirs)
    return matched / total if total else 1.0


def mask_agreement(found: Frames, expected: Frames) -> float:
    """The IoU of the two sides' masks, pooled."""
    pairs = list(zip(found, expected, strict=True))
    either = sum(np.count_nonzero(ours | theirs) for ours, theirs in pairs)
    both = sum(np.count_nonzero(ours & theirs) for ours, theirs in pairs)
    return float(both / either) if either else 1.0
