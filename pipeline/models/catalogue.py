"""One record for each built-in model: all that is known about it without importing it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pipeline.models import operations, options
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
    revision: int
    download: Callable[[str], Download] | None = None  # given the `model` option
    uses_torch: bool = True
    uses_attention: bool = False  # unless its `views` option is plain
    float_feature: bool = True
    extra: str | None = None
    extra_modules: tuple[str, ...] = ()
    published: Mapping[str, str] = field(default_factory=dict)  # hub ids, by the `model` option
    setting: str = ""  # that chooses it, for a message about those ids
    is_adapted: bool = False  # The adapt stage makes its weights.
    is_motion: bool = False  # It finds what differs from a background.
    # What it reads of a model on the hub or in a folder. None if it takes only a checkpoint.
    reads: Literal["file", "folder"] | None = None
    work: operations.Count | None = None  # for a frame, which gives a rough time
    library: str | None = None  # that `aoi check` compares it with

    def identity(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The options as JSON. Only a later addition has a default, and at it is left out."""
        return self.options.parse(values, self.role).model_dump(mode="json", exclude_defaults=True)


BUILT_IN = {
    f"{SAM}SamSegmenter": BuiltIn(
        "segmenter",
        options.SamOptions,
        revision=1,
        download=lambda model: Download("hub", SAM_IDS[model], SAM_FILES[model]),
        published=SAM_IDS,
        setting="segmenter=sam",
        reads="file",
        work=operations.of_sam,
        library="segment-anything",
    ),
    f"{SAM}sam2.Sam2Segmenter": BuiltIn(
        "segmenter",
        options.Sam2Options,
        revision=1,
        download=lambda model: Download("hub", SAM2_IDS[model]),
        published=SAM2_IDS,
        setting="segmenter=sam2",
        reads="file",
        work=operations.of_sam2,
        library="transformers",
    ),
    f"{YOLO}YoloDetector": BuiltIn(
        "detector",
        options.YoloOptions,
        revision=1,
        download=lambda model: Download("file", f"{model}.pt"),
        uses_attention=True,
        work=operations.of_yolo,
        library="ultralytics",
    ),
    ADAPTED: BuiltIn(
        "detector",
        options.AdaptedOptions,
        revision=1,
        is_adapted=True,
        work=operations.of_yolo,
        library="ultralytics",
    ),
    "pipeline.models.detr.DetrDetector": BuiltIn(
        "detector",
        options.DetrOptions,
        revision=1,
        download=lambda model: Download("hub", model),
        extra="detr",
        extra_modules=("transformers", "timm"),
        reads="folder",
        work=operations.of_detr,
    ),
    "pipeline.models.motion.MotionSegmenter": BuiltIn(
        "segmenter",
        options.MotionOptions,
        revision=1,
        is_motion=True,
        uses_torch=False,
        float_feature=False,
        work=operations.of_motion,
    ),
    MOTION: BuiltIn(
        "detector",
        options.MotionOptions,
        revision=1,
        is_motion=True,
        uses_torch=False,
        work=operations.of_motion,
    ),
}
