"""Cutting videos into tasks. A task is a run of frames, with a shard for each of the two models."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from pipeline.errors import InputError
from pipeline.features.shards import (
    part_path,
    series_folder,
    shard_path,
    shards_by_run,
    sound_records,
)
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from pipeline.sending.floats import PRECISIONS
from pipeline.sending.gaps import GAPS
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import MAX_SHARD_FRAMES
from pipeline.sources.video import Video

# A frame's rough cost for a segmenter and a detector on torch, where any other model costs 1.
TORCH_COSTS = (1000, 100)
ATTENTION_NEEDS_ALL = (
    "this detector looks at the segmenter's masks of every frame, so sampling would save nothing. "
    "Use profile=paper_plain, whose detector does without them, or tasks=[segmentation]"
)
CIRCLE = (
    "the segmenter is prompted by the detector's boxes (segmenter.prompts=boxes), and the detector "
    "looks at the segmenter's masks (detector.views=paper), so neither can run first. Use "
    "detector.views=plain, another detector, or segmenter.prompts=grid"
)

# (boxes, 5) by frame number. A frame that is absent has no labels, and so gets no masks.
GivenBoxes = Mapping[int, np.ndarray]


@dataclass(frozen=True)
class Extraction:
    """What to extract: every `step`-th of the `limit` video frames from `start`.

    A model that is None is not run, and its store lists no video. With a `sample`, the segmenter
    runs on just its frames, and the detector still on all. A segmenter that uses boxes gets the
    detector's, or else the `given_boxes` of each video's name. `mask_ways` and `box_ways` send the
    frame or the feature, and the models also run on what arrives by each.
    """

    segmenter: ModelSpec | None
    detector: ModelSpec | None
    feature_precision: str = "fp32"
    start: int = 0
    limit: int | None = None
    step: int = 1
    shard_frames: int = 250
    device: str = "auto"
    sample: Sample | None = None
    given_boxes: Mapping[str, GivenBoxes] = field(default_factory=dict, compare=False)
    mask_ways: tuple[WaySpec, ...] = ()
    box_ways: tuple[WaySpec, ...] = ()

    def __post_init__(self) -> None:
        for name, least in {"start": 0, "limit": 1, "step": 1, "shard_frames": 1}.items():
            value = getattr(self, name)
            if value is not None and value < least:
                raise InputError(f"{name}={value}: it must be at least {least}")
        if self.shard_frames > MAX_SHARD_FRAMES:
            raise InputError(f"shard_frames={self.shard_frames}: the most is {MAX_SHARD_FRAMES}")
        if self.feature_precision not in PRECISIONS:
            raise InputError(
                f"feature_precision={self.feature_precision}: expected {', '.join(PRECISIONS)}"
            )
        if self.segmenter is None and self.uses_attention:
            raise InputError("this detector needs the segmenter's masks, but there is no segmenter")
        if self.uses_attention and self.uses_boxes:
            raise InputError(CIRCLE)
        if self.uses_attention and self.sample and self.sample.share < 1:
            raise InputError(ATTENTION_NEEDS_ALL)

    @property
    def uses_attention(self) -> bool:
        return self.detector is not None and self.detector.uses_attention

    @property
    def uses_boxes(self) -> bool:
        return self.segmenter is not None and self.segmenter.uses_boxes

    @property
    def ways(self) -> dict[str, WaySpec]:
        return {way.name: way for way in (*self.mask_ways, *self.box_ways)}

    def detects_after(self, way: WaySpec) -> bool:
        """Say whether the receiver runs the detector.

        One that learns from past frames needs a stream of them. With single frames it runs at the
        source, and its boxes are sent with the frame as the segmenter's prompts.
        """
        can_run = self.detector and (way.has_memory or not self.detector.is_stateful)
        return way in self.box_ways or bool(self.uses_boxes and can_run and way.sends == "frame")

    def frames_of(self, video: Video) -> range:
        """The numbers of the video's frames that are extracted."""
        return video.span(self.start, self.limit, self.step)

    def measured(self, video: Video) -> np.ndarray:
        """For each extracted frame, whether the segmenter runs on it."""
        frames = self.frames_of(video)
        measured = np.full(len(frames), self.segmenter is not None)
        if self.segmenter and self.sample and self.sample.share < 1:
            measured = self.sample.measured(video, frames)
        if video.name in self.given_boxes:
            measured &= np.isin(frames, list(self.given_boxes[video.name]))
        return measured

    def first_share(self, videos: Sequence[Video]) -> float:
        """The least share that does for every video, or the sample's own if that is less."""
        assert self.sample
        least = [self.sample.least_share(video, self.frames_of(video)) for video in videos]
        return min(max(least, default=1.0), self.sample.share)


@dataclass(frozen=True)
class ShardTask:
    """`masks` and `boxes` are the shards to have. Each is None if there is nothing to make."""

    video: Video
    frames: range
    masks: Path | None
    boxes: Path | None
    # The file's size and modification time when its content was last checked.
    stamp: tuple[int, int] | None = None
    # The part of a whole run's cost, for both models, that is still to be paid.
    effort: float = 1.0
    # The positions in `frames` whose masks are wanted, if not all, and how many no shard holds.
    wanted: tuple[int, ...] | None = None
    calls: int = 0
    # In place of `masks`, a shard of more frames that is already in the cache.
    borrowed: Path | None = None
    # The run's share of `Extraction.given_boxes`, by position.
    prompts: Mapping[int, np.ndarray] = field(default_factory=dict, compare=False)
    # A task for each way of sending, on the same frames. It is done as a part of this one.
    ways: tuple["ShardTask", ...] = ()
    way: WaySpec | None = field(default=None, compare=False)  # in such a part
    gaps: Path | None = None  # the shard of its sizes at each gap, if that way has memory

    @property
    def parts(self) -> tuple["ShardTask", ...]:
        return (self, *self.ways)

    @property
    def frame_way(self) -> WaySpec | None:
        """Give its way if that sends the frame, and so shares no model's work with other parts."""
        return self.way if self.way and self.way.sends == "frame" else None

    @property
    def positions(self) -> Sequence[int]:
        return range(len(self.frames)) if self.wanted is None else self.wanted

    @property
    def shards(self) -> tuple[Path, ...]:
        shards = (shard for part in self.parts for shard in (part.masks, part.boxes, part.gaps))
        return tuple(filter(None, shards))

    @property
    def work(self) -> float:
        """The cost that is left, in units of one frame through both models. It balances jobs."""
        return self.effort * len(self.frames)

    def __str__(self) -> str:
        return f"frames {self.frames[0]} to {self.frames[-1]} of {self.video.name}"


Tasks = Sequence[ShardTask]
Advance = Callable[[int], object]  # It is told each gain in frames.


class Executor(Protocol):
    def run(self, tasks: Tasks, extraction: Extraction, cache: Path, advance: Advance) -> None:
        """Put the tasks' shards in the cache, calling `advance` with each gain in frames."""


def plan(videos: Sequence[Video], extraction: Extraction, cache: Path) -> list[list[ShardTask]]:
    """Each video's tasks, in order."""
    for name, count in Counter(video.name for video in videos).items():
        if count > 1:
            raise InputError(f"{count} videos are called {name}; give each a name of its own")
    if extraction.segmenter and extraction.sample and extraction.sample.share < 1:
        extraction.sample.check((video, extraction.frames_of(video)) for video in videos)
    segmenter = extraction.segmenter and extraction.segmenter.fingerprint()
    detector = extraction.detector and extraction.detector.fingerprint()
    ways = {name: way.fingerprint() for name, way in extraction.ways.items()}
    tasks = []
    for video in videos:
        step = extraction.frames_of(video).step
        source = {"video": video.content_key, "step": step}
        for_masks: dict[str, Any] = source | {"segmenter": segmenter}
        attended = segmenter if extraction.uses_attention else None
        for_boxes = source | {"detector": detector, "segmenter": attended}
        if extraction.uses_boxes:
            given = extraction.given_boxes.get(video.name)
            for_masks["prompts"] = detector if given is None else {"boxes": boxes_digest(given)}
        precision = {"precision": extraction.feature_precision}
        masks = series_folder(cache, "masks", for_masks | precision) if segmenter else None
        boxes = series_folder(cache, "boxes", for_boxes) if detector else None
        series = [_tasks_of(video, extraction, masks, boxes)]
        for name, way in extraction.ways.items():
            key: dict[str, Any] = {"way": ways[name]}
            detects, gaps = extraction.detects_after(way), None
            if way.has_memory:
                key["keyframes"] = way.key_interval(video, step)
                gaps = series_folder(cache, "gaps", source | key | {"gaps": GAPS})
            segments = way in extraction.mask_ways or extraction.uses_attention
            masks = series_folder(cache, "masks", for_masks | key) if segments else None
            boxes = series_folder(cache, "boxes", for_boxes | key) if detects else None
            series.append(_tasks_of(video, extraction, masks, boxes, way, gaps))
        tasks.append([_joined(parts) for parts in zip(*series, strict=True)])
    return tasks


def _joined(parts: Tasks) -> ShardTask:
    """The ways that send the feature share the encoder's work with the task itself."""
    alone = [part for part in parts if part.frame_way]
    shared = [part for part in parts if not part.frame_way]
    return replace(
        parts[0],
        ways=tuple(parts[1:]),
        calls=max(part.calls for part in shared) + sum(part.calls for part in alone),
        effort=max(part.effort for part in shared) + sum(part.effort for part in alone),
    )


def _tasks_of(
    video: Video,
    extraction: Extraction,
    masks: Path | None,
    boxes: Path | None,
    way: WaySpec | None = None,
    gaps: Path | None = None,
) -> Iterator[ShardTask]:
    frames, measured = extraction.frames_of(video), extraction.measured(video)
    cached = shards_by_run(masks) if masks else {}
    models = zip((extraction.segmenter, extraction.detector), TORCH_COSTS, strict=True)
    for_masks, for_boxes = ((cost if m.uses_torch else 1) if m else 0 for m, cost in models)
    for run in cut(frames, extraction.shard_frames):
        wanted = np.flatnonzero(measured[frames.index(run[0]) :][: len(run)]).tolist()
        task = ShardTask(video, run, None, boxes and shard_path(boxes, run), wanted=(), way=way)
        if masks and wanted:
            whole = shard_path(masks, run)
            task = _with_masks(task, wanted, whole, cached.get(whole, []))
        if given := extraction.given_boxes.get(video.name):
            task = replace(task, prompts={position: given[run[position]] for position in wanted})
        cost = for_masks * task.calls / len(run)
        if task.boxes and not task.boxes.exists():
            cost += for_boxes
        effort = cost / max(for_masks + for_boxes, 1)
        yield replace(task, effort=effort, gaps=gaps and shard_path(gaps, run))


def _with_masks(
    task: ShardTask, wanted: list[int], whole: Path, cached: Sequence[Path]
) -> ShardTask:
    some = None if len(wanted) == len(task.frames) else tuple(wanted)
    task = replace(task, masks=part_path(whole, some) if some else whole, wanted=some)
    if task.masks in cached:
        return task
    held = sound_records(cached)
    for shard, records in held.items():
        if records.keys() >= set(wanted):
            return replace(task, masks=None, borrowed=shard)
    return replace(task, calls=len(set(wanted).difference(*held.values())))


def cut(frames: range, size: int) -> list[range]:
    """Cut runs of up to `size` frames, whose borders do not move with the start or the limit."""
    lead = frames.start // frames.step % size
    return [frames[max(at, 0) : at + size] for at in range(-lead, len(frames), size)]


def uses_torch(tasks: Tasks, extraction: Extraction) -> bool:
    """Whether a model that still has work to do runs on torch."""
    parts = [part for task in tasks for part in task.parts]
    segments = any(part.masks and not part.masks.exists() for part in parts)
    detects = any(part.boxes and not part.boxes.exists() for part in parts)
    at_work = extraction.segmenter if segments else None, extraction.detector if detects else None
    return any(model and model.uses_torch for model in at_work)


def file_stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def boxes_digest(boxes: GivenBoxes) -> str:
    """Hash given boxes, which take the detector's place in the key of the masks' shards."""
    digest = hashlib.sha256()
    for frame in sorted(boxes):
        digest.update(np.array([frame, len(boxes[frame])], "<i8").tobytes())
        digest.update(boxes[frame].astype("<f4").tobytes())
    return digest.hexdigest()
