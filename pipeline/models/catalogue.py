"""What is known about each built-in model without importing it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pipeline.models import options
from pipeline.settings.base import Section

ADAPTED = "pipeline.models.yolo.AdaptedDetector"
MOTION = "pipeline.models.motion.MotionDetector"
SAM_FILES = {
    "vit_b": "sam_vit_b_01ec64.pth",
    "vit_l": "sam_vit_l_0b3195.pth",
    "vit_h": "sam_vit_h_4b8939.pth",
}


@dataclass(frozen=True)
class Download:
    kind: Literal["file", "hub"]
    name: str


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

    def identity(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The options as JSON. Only a later addition has a default, and at it is left out."""
        return self.options.parse(values, self.role).model_dump(mode="json", exclude_defaults=True)


BUILT_IN = {
    "pipeline.models.sam.SamSegmenter": BuiltIn(
        "segmenter",
        options.SamOptions,
        revision=1,
        download=lambda model: Download("file", SAM_FILES[model]),
    ),
    "pipeline.models.yolo.YoloDetector": BuiltIn(
        "detector",
        options.YoloOptions,
        revision=1,
        download=lambda model: Download("file", f"{model}.pt"),
        uses_attention=True,
    ),
    ADAPTED: BuiltIn("detector", options.AdaptedOptions, revision=1),
    "pipeline.models.detr.DetrDetector": BuiltIn(
        "detector",
        options.DetrOptions,
        revision=1,
        download=lambda model: Download("hub", model),
        extra="detr",
        extra_modules=("transformers", "timm"),
    ),
    "pipeline.models.motion.MotionSegmenter": BuiltIn(
        "segmenter", options.MotionOptions, revision=1, uses_torch=False, float_feature=False
    ),
    MOTION: BuiltIn("detector", options.MotionOptions, revision=1, uses_torch=False),
}
