"""One record for each built-in model: all that is known about it without importing it.

The values of their options live in conf/segmenter and conf/detector.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from pipeline.models import effort
from pipeline.settings.base import Section

SAM, YOLO = "pipeline.models.sam.", "pipeline.models.yolo."  # as the targets of each begin
ADAPTED = f"{YOLO}AdaptedDetector"
MOTION = "pipeline.models.motion.MotionDetector"
SAM_FILES = {
    "vit_b": "sam_vit_b_01ec64.pth",
    "vit_l": "sam_vit_l_0b3195.pth",
    "vit_h": "sam_vit_h_4b8939.pth",
}
SAM_IDS = {
    "vit_b": "facebook/sam-vit-base",
    "vit_l": "facebook/sam-vit-large",
    "vit_h": "facebook/sam-vit-huge",
}
SAM2_IDS = {
    size: f"facebook/sam2.1-hiera-{size.replace('_', '-')}"
    for size in ("tiny", "small", "base_plus", "large")
}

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


@dataclass(frozen=True)
class Download:
    kind: Literal["file", "hub"]
    name: str
    # The same model as its makers' file, which a study keeps if it has it or a mirror of it.
    original: str | None = None

    @property
    def file(self) -> str | None:
        """The checkpoint that a mirror would serve."""
        return self.name if self.kind == "file" else self.original


@dataclass(frozen=True)
class BuiltIn:
    role: str
    options: type[Section]
    # Raise it with any change that alters the model's output, so that cached shards go stale.
    revision: int = 1
    download: Callable[[str], Download] | None = None  # given the `model` option
    uses_torch: bool = True
    uses_attention: bool = False  # unless its `views` option is plain
    float_feature: bool = True
    extra: str | None = None
    extra_modules: tuple[str, ...] = ()
    published: Mapping[str, str] = field(default_factory=dict)  # hub ids, by the `model` option
    setting: str = ""  # that chooses it, for a message about those ids
    # What it reads of a model on the hub or in a folder. None if it takes only a checkpoint.
    reads: Literal["file", "folder"] | None = None
    work: effort.Count | None = None  # for a frame, which gives a rough time
    library: str | None = None  # that `aoi check` compares it with

    def identity(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Give the options as JSON. One at its default is left out, which keeps older keys."""
        return self.options.parse(values, self.role).model_dump(mode="json", exclude_defaults=True)


BUILT_IN = {
    f"{SAM}SamSegmenter": BuiltIn(
        "segmenter",
        SamOptions,
        download=lambda model: Download("hub", SAM_IDS[model], SAM_FILES[model]),
        published=SAM_IDS,
        setting="segmenter=sam",
        reads="file",
        work=effort.of_sam,
        library="segment-anything",
    ),
    f"{SAM}sam2.Sam2Segmenter": BuiltIn(
        "segmenter",
        Sam2Options,
        download=lambda model: Download("hub", SAM2_IDS[model]),
        published=SAM2_IDS,
        setting="segmenter=sam2",
        reads="file",
        work=effort.of_sam2,
        library="transformers",
    ),
    f"{YOLO}YoloDetector": BuiltIn(
        "detector",
        YoloOptions,
        download=lambda model: Download("file", f"{model}.pt"),
        uses_attention=True,
        work=effort.of_yolo,
        library="ultralytics",
    ),
    ADAPTED: BuiltIn("detector", AdaptedOptions, work=effort.of_yolo, library="ultralytics"),
    "pipeline.models.detr.DetrDetector": BuiltIn(
        "detector",
        DetrOptions,
        download=lambda model: Download("hub", model),
        extra="detr",
        extra_modules=("transformers", "timm"),
        reads="folder",
        work=effort.of_detr,
    ),
    "pipeline.models.motion.MotionSegmenter": BuiltIn(
        "segmenter", MotionOptions, uses_torch=False, float_feature=False, work=effort.of_motion
    ),
    MOTION: BuiltIn("detector", MotionOptions, uses_torch=False, work=effort.of_motion),
}
