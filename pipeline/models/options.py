"""The options of the built-in models. Their values live in conf/segmenter and conf/detector."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from pipeline.settings.base import Section

Precision = Literal["fp32", "bf16", "fp16"]
Share = Annotated[float, Field(ge=0, le=1)]
Side = Annotated[int, Field(ge=32, le=8192)]
Batch = Annotated[int, Field(ge=1, le=4096)]
Classes = Annotated[list[str], Field(min_length=1)]


class PromptOptions(Section):
    """What SAM and SAM 2 share."""

    prompts: Literal["grid", "boxes"] = "grid"
    zoom: Annotated[float, Field(gt=0, le=32)] | None = None
    points_per_side: Annotated[int, Field(ge=1, le=64)]
    pred_iou_thresh: Share
    stability_score_thresh: Share
    stability_score_offset: Annotated[float, Field(ge=0)]
    box_nms_thresh: Share
    precision: Literal[Precision, "auto"]
    points_per_batch: Batch | None


class SamOptions(PromptOptions):
    model: Literal["vit_b", "vit_l", "vit_h"]
    custom_encoder: bool


class Sam2Options(PromptOptions):
    model: Literal["tiny", "small", "base_plus", "large"]


class AdaptedOptions(Section):
    """What a YOLO on the plain frame needs. None takes the checkpoint's own value."""

    confidence: Share | None
    nms_iou: Share
    max_inside: Share
    input_size: Annotated[Side, Field(multiple_of=32)] | None
    precision: Precision
    batch_size: Batch | None


class YoloOptions(AdaptedOptions):
    model: Literal["yolov8s", "yolov8x"]
    classes: Classes
    views: Literal["paper", "plain"] = "paper"
    view_size: Annotated[list[Side], Field(min_length=2, max_length=2)]
    attention_gain: Annotated[float, Field(gt=0)]
    edge_weight: Share
    blur: Annotated[int, Field(ge=1, le=99)]

    @field_validator("blur")
    @classmethod
    def _odd(cls, size: int) -> int:
        if size % 2 == 0:
            raise ValueError("it should be odd")
        return size


class DetrOptions(Section):
    model: Annotated[str, Field(min_length=1)]
    classes: Classes
    confidence: Share
    max_inside: Share
    short_side: Side | None
    batch_size: Batch


class MotionOptions(Section):
    history: Annotated[int, Field(ge=1, le=10_000)]
    threshold: Annotated[int, Field(ge=1, le=254)]
    min_area: Share
    max_side: Side
