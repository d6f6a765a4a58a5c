"""What a run would download, extract and store, found without doing any of it."""

import logging
import shutil
from pathlib import Path

from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.preview.duration import describe_pace, streams_in
from pipeline.preview.work import Work, expected_work
from pipeline.settings.schema import Settings
from pipeline.sources import ngsim
from pipeline.sources.download.http import Unreachable
from pipeline.sources.download.transfer import Remote
from pipeline.sources.published import describe_published
from pipeline.study.label_files import read_label_files
from pipeline.study.machine import offline_advice
from pipeline.study.models import describe_model, model_at_hand
from pipeline.study.slots import timed
from pipeline.study.specs import roles_of
from pipeline.study.systems import source_videos
from pipeline.study.videos import names

__all__ = ["describe_disk", "describe_run", "expected_work"]

log = logging.getLogger(__name__)

_MOST_LISTED = 20


def describe_run(settings: Settings) -> str:
    work = expected_work(settings, warn=True)
    about_videos = _checked_videos(timed(settings, work.videos), work)
    for role in roles_of(settings):
        model_at_hand(settings, role).check_weights()
    try:
        models = [describe_model(settings, role) for role in roles_of(settings)]
        downloads = _footage_downloads(settings) + [remote for remote in models if remote]
    except Unreachable as error:
        raise InputError(f"{error}\n{offline_advice(settings)}") from None
    pending = [remote for remote in downloads if not remote.cached]
    disk = work.disk_bytes + sum(remote.stored_bytes or 0 for remote in pending)
    lines = [f"Downloads: {_size(sum(r.bytes or 0 for r in pending)) if pending else 'none'}"]
    lines += [f"  {r.name}: {'in the cache' if r.cached else _size(r.bytes)}" for r in downloads]
    lines += about_videos
    lines.append(
        f"Frames to extract: {'' if work.exact else 'about '}{work.whole.frames:,}"
        + (f", of which {work.whole.cached_frames:,} are in the cache" if work.knows_cache else "")
    )
    lines += [_calls(settings, work, role) for role in roles_of(settings) if work.whole.frames]
    lines += [f"Frames to compress for {way}: {n:,}" for way, n in streams_in(work.calls).items()]
    lines.append(describe_pace(settings, work.calls, work.frame_size))
    lines.append(f"Disk space: {describe_disk(settings, disk)}")
    return "\n".join(lines)


def describe_disk(settings: Settings, needed: int) -> str:
    return f"about {_size(needed)}; {_size(_free(settings.cache_folder))} is free"


def _checked_videos(settings: Settings, work: Work) -> list[str]:
    """List the videos, and check the labels and settings that refer to them."""
    if not (videos := work.videos):
        return []
    source_videos(settings, [OVERALL, *(video.name for video in videos)])
    lines = [f"Videos: {len(videos):,}"]
    for video in videos[:_MOST_LISTED]:
        rate = f", {video.fps:.4g} a second" if video.fps else ""
        about = f": {video.frames:,} frames of {video.width}×{video.height}{rate}"
        lines.append(f"  {video.name}{about if work.exact else ''}")
    if len(videos) > _MOST_LISTED:
        lines.append(f"  and {len(videos) - _MOST_LISTED:,} more")
    if work.exact:
        for warning in read_label_files(settings, videos).warnings:
            log.warning("%s", warning)
    elif settings.labels.path or settings.labels.masks or settings.box_files:
        lines.append("Labels: not checked until the videos are downloaded")
    return lines


def _calls(settings: Settings, work: Work, role: str) -> str:
    least, most, sampling = work.first.calls[role], work.calls[role], settings.sampling
    line = f"{role.capitalize()} calls: {most:,}"
    if role == "segmenter" and least < most:
        return f"{line} at most and {least:,} at least, as sampling.tolerance decides"
    if role == "segmenter" and sampling.share < 1:
        return f"{line}, for a sample of {work.whole.measured:,} frames"
    return line


def _footage_downloads(settings: Settings) -> list[Remote]:
    source, cache = settings.videos, settings.cache_folder
    if source.source == "ngsim":
        return [ngsim.describe_video(name, cache, source.portal) for name in names(source)]
    if source.source == "published" and settings.published.path is None:
        return describe_published(cache, settings.published.url)
    return []


def _free(folder: Path) -> int:
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free


def _size(count: int | None) -> str:
    if count is None:
        return "size unknown"
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{count / unit:,.1f} {name}"
