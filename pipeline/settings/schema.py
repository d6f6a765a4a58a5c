"""The type and range of every setting. A default stands here or in conf/."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from pipeline.errors import InputError
from pipeline.settings.base import Section
from pipeline.settings.executors import Local, Slurm
from pipeline.settings.labels import MASKS_FROM_FILES, LabelFiles, LabelSettings, Regions, box_files
from pipeline.settings.params import cache_folder
from pipeline.settings.sampling import Sampling
from pipeline.settings.training import MAX_AGE, Training
from scheduler import limits

VERSION = 1
ROLES = ("segmenter", "detector")
MAX_TASKS = 32
MAX_SHARD_FRAMES = 10_000  # a worker holds one shard in memory, compressed
MAX_SLOT_FRAMES = 10_000
NAME = r"^[a-z][a-z0-9_]{0,39}$"
# What settings mean that list no tasks.
RELEASED_TASKS = {
    "segmentation": {"_target_": "pipeline.tasks.segmentation.Segmentation"},
    "traffic": {"_target_": "pipeline.tasks.traffic.TrafficPrediction"},
}

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Text = Annotated[str, Field(min_length=1)]
Url = Annotated[str, Field(pattern=r"^https?://")]
Count = Annotated[int, Field(ge=1, le=limits.MAX_TASKS)]
Budget = Annotated[int, Field(ge=0, le=limits.MAX_COUNT)]
Weight = Annotated[float, Field(ge=0, le=limits.MAX_MAGNITUDE)]
SweepName = Annotated[str, Field(pattern=r"^[a-z0-9_]+$")]
TaskName = Annotated[str, Field(pattern=NAME)]


class _Videos(Section):
    start: Annotated[int, Field(ge=0)]
    limit: Annotated[int, Field(ge=1)] | None
    step: Annotated[int, Field(ge=1)]
    allow_truncated: bool


class GeneratedVideos(_Videos):
    source: Literal["generated"]
    count: Annotated[int, Field(ge=1, le=1000)]
    frames: Annotated[int, Field(ge=1, le=1_000_000)]
    width: Annotated[int, Field(ge=64, le=4096)]
    height: Annotated[int, Field(ge=64, le=4096)]
    seed: Seed


class NgsimVideos(_Videos):
    source: Literal["ngsim"]
    portal: Url
    names: list[str]
    count: int | None
    seed: Seed
    only_whole: bool = False


class LocalVideos(_Videos):
    source: Literal["local"]
    path: Text
    fps: Annotated[float, Field(gt=0, le=100_000)] | None = None
    force_fps: bool = False
    join: bool = False


class NoVideos(_Videos):
    source: Literal["published"]


class Published(Section):
    path: Text | None
    url: Url | None


class Mirror(Section):
    url: Url | None
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")] | None


class Mirrors(Section):
    segmenter: Mirror
    detector: Mirror


class Adapt(Section):
    teacher: dict[str, Any]
    footage: Text | None
    frames: Annotated[int, Field(ge=60, le=1_000_000)]
    model: Literal["yolov8n", "yolov8s", "yolov8m", "yolov8l", "yolov8x"]
    steps: Annotated[int, Field(ge=1, le=10_000_000)]
    learning_rate: Annotated[float, Field(gt=0, le=1)]
    seed: Seed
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


class FeatureSettings(Section):
    precision: Literal["fp32", "fp16", "int8"]
    channel_bytes: Annotated[int, Field(ge=1)] | None


class Scheduling(Section):
    objective: Literal["discounted", "average"] = "discounted"
    discount: Annotated[float, Field(gt=0, le=1)]
    # The figures leave out slot 0, so one slot would leave nothing.
    horizon: Annotated[int, Field(ge=2, le=limits.MAX_HORIZON)]
    policies: Annotated[list[str], Field(min_length=1)]
    fill_idle: bool
    work_limit: Annotated[int, Field(ge=1, le=limits.MAX_COUNT)]
    delivery: Annotated[float, Field(ge=0, le=1)]
    runs: Annotated[int, Field(ge=1, le=limits.MAX_RUNS)]
    priority_weight: Weight
    other_weight: Weight
    videos: Literal["each"] | Annotated[list[Text], Field(min_length=1)]

    def options(self) -> dict[str, Any]:
        """Give the settings that `scheduler.compare` takes."""
        return self.model_dump(include={"runs", "fill_idle", "work_limit"})


class Sweep(Section):
    vary: Literal["sources", "tasks", "channels", "compute", "scale"]
    values: Annotated[list[Count], Field(min_length=1, max_length=1000)]
    sources: Count | None = None
    tasks: Count | None = None
    channels: Budget | None = None
    compute: Budget | None = None
    curves: Annotated[list[str], Field(min_length=1)]
    priority: (
        Literal["first_half"] | list[Annotated[list[Count], Field(min_length=2, max_length=2)]]
    )


class Replay(Section):
    sweep: str
    value: Count
    baseline: str


@dataclass(frozen=True)
class Traffic(Training):
    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except InputError as error:
            raise InputError(f"traffic.{error}") from None


class Settings(Section):
    version: Literal[1]
    profile: str
    seed: Seed
    max_age: Annotated[int, Field(ge=1, le=MAX_AGE)]
    frames_per_slot: Annotated[int, Field(ge=1, le=MAX_SLOT_FRAMES)]
    slot_seconds: Annotated[float, Field(gt=0, le=86_400)] | None = None
    resamples: Annotated[int, Field(ge=100, le=100_000)]
    videos: Annotated[
        GeneratedVideos | NgsimVideos | LocalVideos | NoVideos, Field(discriminator="source")
    ]
    published: Published
    segmenter: dict[str, Any]
    detector: dict[str, Any]
    adapt: Adapt | None = None
    labels: LabelSettings = LabelSettings()
    regions: Regions = Regions()
    sampling: Sampling = Sampling()
    feature: FeatureSettings
    tasks: list[TaskName] = Field([*RELEASED_TASKS], min_length=1, max_length=MAX_TASKS)
    task: dict[str, dict[str, Any]] = RELEASED_TASKS
    send: dict[str, dict[str, Any]] = Field(default_factory=dict)
    receiver: dict[str, dict[str, Any]] = Field(default_factory=dict)
    traffic: Traffic
    scheduler: Scheduling
    paper_figures: bool = True
    synthetic_ages: Annotated[int, Field(ge=1, le=400)]  # exp(δ/2) soon passes any limit
    synthetic: dict[SweepName, Sweep]
    measured: dict[SweepName, Sweep]
    replay: Replay
    device: Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:[0-9]+)?)$")]
    executor: Annotated[Local | Slurm, Field(discriminator="kind")]
    cache: Text
    shard_frames: Annotated[int, Field(ge=1, le=MAX_SHARD_FRAMES)]
    mirrors: Mirrors
    watch: dict[str, Any]
    _is_timed: bool = False

    @property
    def cache_folder(self) -> Path:
        return cache_folder(self.cache)

    @property
    def stride(self) -> int:
        """Extracted frames in a slot."""
        assert self.slot_seconds is None or self._is_timed, "pass the settings through `timed`"
        return self.frames_per_slot // self.videos.step

    def with_slot(self, frames: int) -> Self:
        """Set the frames in a slot that `slot_seconds` comes to, once the videos are known."""
        settings = self.model_copy(update={"frames_per_slot": frames})
        settings._is_timed = True
        return settings

    @property
    def sweeps(self) -> dict[str, Sweep]:
        return self.measured | self.synthetic

    @property
    def box_files(self) -> LabelFiles | None:
        """Give the files that stand in for a detector, if any do."""
        return box_files(self.detector, self.labels.boxes)

    @property
    def masks_are_labels(self) -> bool:
        """Tell whether people's masks stand in for a segmenter."""
        return self.segmenter.get("_target_") == MASKS_FROM_FILES
