"""Extraction: plan the shards, have an executor compute the missing ones, and join them."""

import errno
import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.features.assemble import assemble, check_replaceable
from pipeline.features.cache import guard, lease
from pipeline.features.pictures import SAMPLE_PLACES
from pipeline.features.plan import Executor, Extraction, ShardTask, Tasks, plan
from pipeline.features.shards import LostShardError, is_sound, remove_abandoned
from pipeline.progress import progress
from pipeline.sending.gaps import updates_per_frame
from pipeline.sources.video import Video

log = logging.getLogger(__name__)

ROUNDS = 3
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
JPEG_BYTES_PER_PIXEL = 0.3


@dataclass(frozen=True)
class ExtractionEstimate:
    """A shard counts as cached when both models' results for its frames are there.

    `measured` frames have masks in the end, and `calls` are the frames that each role's model has
    yet to run on. Under `send.NAME`, they are the frames that a way with memory has to compress.
    """

    frames: int
    cached_frames: int
    shards: int
    cached_shards: int
    disk_bytes: int
    measured: int = 0
    calls: Mapping[str, int] = field(default_factory=dict)


def extract(
    videos: Sequence[Video], extraction: Extraction, cache: Path, executor: Executor, output: Path
) -> None:
    """Write `masks/`, `boxes/`, `samples/` and `provenance.json` in `output`."""
    cache = cache.absolute()
    by_video = plan(videos, extraction, cache)
    check_replaceable(output)
    bare = [video.name for video in videos if video.name not in extraction.given_boxes]
    if bare and extraction.uses_boxes and not extraction.detector:
        raise InputError(f"this segmenter is prompted by boxes, and {bare[0]} has none")
    try:
        shards = (shard for tasks in by_video for task in tasks for shard in _used(task))
        with lease(cache, shards):
            for rounds_left in reversed(range(ROUNDS)):
                _compute_missing(by_video, extraction, cache, executor)
                try:
                    # A stage that outlived a killed DVC ends together with its rerun.
                    with guard(cache, "join"):
                        return assemble(by_video, extraction, output)
                except LostShardError as error:
                    if not rounds_left:
                        raise InputError(
                            f"{error} although it was just written; check the disk, "
                            "or choose another cache folder"
                        ) from None
                    by_video = plan(videos, extraction, cache)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"{error.filename or cache}: {error.strerror}. Make room (`aoi cache` shows what the "
            "cache holds) and run the same command again; finished shards are kept."
        ) from None


def estimate(videos: Sequence[Video], extraction: Extraction, cache: Path) -> ExtractionEstimate:
    """Say what `extract` would do. This writes nothing and builds no model."""
    frames = cached_frames = shards = cached_shards = disk = measured = 0
    missing: list[ShardTask] = []
    for tasks in plan(videos, extraction, cache):
        left = [task for task in tasks if not all(map(is_sound, task.shards))]
        count, done = _frames(tasks), _frames(tasks) - _frames(left)
        frames, cached_frames = frames + count, cached_frames + done
        shards, cached_shards = shards + len(tasks), cached_shards + len(tasks) - len(left)
        with_masks = sum(len(task.positions) for task in tasks)
        video = tasks[0].video
        copies = with_masks / count * (1 + len(extraction.mask_ways))
        disk += disk_bytes(round(count * copies), video.width, video.height, round(done * copies))
        measured, missing = measured + with_masks, missing + left
    missing = _distinct(missing)
    parts = [part for task in missing for part in task.parts]
    calls = {
        "segmenter": sum(task.calls for task in missing),
        "detector": _frames([part for part in parts if part.boxes and not is_sound(part.boxes)]),
    }
    for part in parts:
        if part.gaps and part.way:
            key = f"send.{part.way.name}"
            calls[key] = calls.get(key, 0) + _to_compress(part, extraction.uses_boxes)
    return ExtractionEstimate(frames, cached_frames, shards, cached_shards, disk, measured, calls)


def _to_compress(part: ShardTask, is_prompted: bool) -> int:
    """Count the frames that a way with memory compresses for the models, and for its gaps."""
    assert part.way and part.gaps
    frames, interval = part.frames, part.way.key_interval(part.video, part.frames.step)
    models = sum(not is_sound(shard) for shard in (part.masks, part.boxes) if shard)
    streams = min(models, 1) + (0 if is_sound(part.gaps) else updates_per_frame(interval))
    # A prompted segmenter comes after the detector, so the stream goes back to its keyframe.
    again = frames[0] // frames.step % interval + len(frames) if is_prompted and models > 1 else 0
    return round(streams * len(frames)) + again


def disk_bytes(frames: int, width: int, height: int, cached_frames: int = 0) -> int:
    """An allowance for the new shards, the outputs and DVC's copy of them.

    Sizes depend on how well the masks compress. This allows half a bit a pixel for the shards,
    which hold the attention maps too, and a quarter for each copy of the outputs.
    """
    bytes_per_pixel = ((frames - cached_frames) / 2 + 2 * frames / 4) / 8
    samples = 3 * len(SAMPLE_PLACES) * JPEG_BYTES_PER_PIXEL
    return round((bytes_per_pixel + samples) * width * height)


def _compute_missing(
    by_video: Sequence[Tasks], extraction: Extraction, cache: Path, executor: Executor
) -> None:
    tasks = _distinct([task for tasks in by_video for task in tasks])
    for folder in {shard.parent for task in tasks for shard in task.shards}:
        remove_abandoned(folder)
    ready = {shard for task in tasks for shard in _used(task) if _reuse(shard)}
    missing = [task for task in tasks if not ready.issuperset(task.shards)]
    if cached := _frames(tasks) - _frames(missing):
        log.info("%s of %s frames are in the cache", f"{cached:,}", f"{_frames(tasks):,}")
    if not missing:
        return
    stamps = {video: _checked_stamp(video) for video in dict.fromkeys(t.video for t in missing)}
    missing = [replace(task, stamp=stamps[task.video]) for task in missing]
    with progress("extract", _frames(missing), "frame") as bar:
        # Each task has its own boxes, so that no job is sent those of all.
        executor.run(missing, replace(extraction, given_boxes={}), cache, bar.update)


def _distinct(tasks: Tasks) -> list[ShardTask]:
    """Videos with the same content have the same shards."""
    return list({_used(task): task for task in tasks if _used(task)}.values())


def _used(task: ShardTask) -> tuple[Path, ...]:
    return (*task.shards, *(part.borrowed for part in task.parts if part.borrowed))


def _reuse(shard: Path) -> bool:
    if not shard.exists():
        return False
    if is_sound(shard):
        # Pruning goes by last use. The file may be another user's.
        with suppress(OSError):
            os.utime(shard)
        return True
    log.warning("%s is damaged, and will be computed again", shard)
    shard.unlink(missing_ok=True)
    return False


def _checked_stamp(video: Video) -> tuple[int, int]:
    """Shards are keyed by content, so a changed file must not be read under its old key."""
    fix = "fetch it again with `dvc repro --force --single-item fetch-videos`"
    if not all(file.is_file() for file in video.files):
        raise InputError(f"{video.path} is gone; put it back, or {fix}")
    stamp = video.stamp()
    if video.current_sha256() != video.sha256:
        raise InputError(f"{video.path} has changed since it was fetched; {fix}")
    return stamp


def _frames(tasks: Tasks) -> int:
    return sum(len(task.frames) for task in tasks)
