"""The settings of what applies after extraction: labels, boxes from files, and regions."""

from typing import Annotated, Any, Literal

from pydantic import Field

from pipeline.errors import InputError
from pipeline.regions import Region, parse_polygons
from pipeline.settings.base import Section

# The `_target_` of `detector=labels`. It is no model, so nothing is fetched or run for it.
BOXES_FROM_FILES = "pipeline.labels.Labels"
MASKS_FROM_FILES = "pipeline.labels.masks"  # likewise, of `segmenter=labels`


class LabelFiles(Section):
    path: Annotated[str, Field(min_length=1)] | None = None
    classes: Annotated[list[str | int], Field(min_length=1)] | None = None
    first_frame: Annotated[int, Field(ge=0)] | None = None
    every: Annotated[int, Field(ge=1)] | None = None
    blank: Literal["auto", "empty", "unlabelled"] = "auto"
    min_score: float | None = None
    rescale: bool = False
    columns: str | list[str] | None = None
    match: Literal["auto", "number", "position"] = "auto"
    shift: int = 0
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    rotation: Literal["auto", "degrees", "radians", "ignore"] = "auto"


class LabelSettings(LabelFiles):
    masks: Annotated[str, Field(min_length=1)] | None = None
    mask_values: Literal["auto", "cdnet", "nonzero"] | Annotated[list[int], Field(min_length=1)] = (
        "auto"
    )

    @property
    def boxes(self) -> LabelFiles:
        return LabelFiles(**self.model_dump(exclude={"masks", "mask_values"}))


class RegionShapes(Section):
    """As `parse_polygons` takes them."""

    keep: Any = None
    ignore: Any = None


class Regions(RegionShapes):
    videos: dict[str, RegionShapes] = Field(default_factory=dict)

    def of(self, video: str | None) -> Region:
        """A video's own `keep` replaces the common one, and its `ignore` adds to it."""
        own, setting = self.videos.get(video or "", RegionShapes()), f"regions.videos.{video}"
        keep = parse_polygons(self.keep, "regions.keep")
        ignore = parse_polygons(self.ignore, "regions.ignore")
        return Region(
            parse_polygons(own.keep, f"{setting}.keep") or keep,
            ignore + parse_polygons(own.ignore, f"{setting}.ignore"),
        )


def box_files(detector: dict[str, Any], labels: LabelFiles) -> LabelFiles | None:
    """Give the files of `detector=labels`. With no path of its own, it reads the labels."""
    options = dict(detector)
    if options.pop("_target_", None) != BOXES_FROM_FILES:
        return None
    files = LabelFiles.parse(options, "detector")
    if files.path:
        return files
    if not labels.path:
        raise InputError(
            "detector=labels needs its boxes: add detector.path=... or labels.path=..."
        )
    return labels.model_copy(update=files.model_dump(exclude_defaults=True))
