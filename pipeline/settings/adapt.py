"""The settings of the adapt stage."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from pipeline.settings.base import Section


class Adapt(Section):
    teacher: dict[str, Any]
    footage: Annotated[str, Field(min_length=1)] | None
    frames: Annotated[int, Field(ge=60, le=1_000_000)]
    model: Literal["yolov8n", "yolov8s", "yolov8m", "yolov8l", "yolov8x"]
    steps: Annotated[int, Field(ge=1, le=10_000_000)]
    learning_rate: Annotated[float, Field(gt=0, le=1)]
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    # These defaults are for a study from before the settings, which keeps its detector.
    augmentation: Literal["basic", "strong"] = "basic"
    rounds: Annotated[int, Field(ge=1, le=10)] = 1
    precision: Literal["fp32", "auto"] = "fp32"

    @field_validator("teacher", mode="before")
    @classmethod
    def _composed(cls, teacher: object) -> object:
        if isinstance(teacher, str):
            raise ValueError(f"give it to `aoi run`, or to DVC as teacher@adapt.teacher={teacher}")
        return teacher
