"""The videos that a study's settings name."""

import logging
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from pipeline.disk import sha256
from pipeline.errors import InputError
from pipeline.opencv import import_cv2
from pipeline.settings.schema import LocalVideos, NgsimVideos, Settings
from pipeline.sources import ngsim
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.finding.watching import unwatched_files
from pipeline.sources.generated.videos import generate_videos
from pipeline.sources.local import find_recordings
from pipeline.sources.recording import Recording, Warn, joint_digest, some
from pipeline.sources.video import Video, warn_of_mixed_rates
from pipeline.study.frames import frames_of
from pipeline.study.outputs import INPUTS, read_record
from pipeline.study.slots import spaced, timed
from pipeline.study.specs import task_setup, task_specs

log = logging.getLogger(__name__)


def fetch_videos(settings: Settings, warn: Warn = log.warning) -> list[Video]:
    import_cv2()
    source, cache = settings.videos, settings.cache_folder
    used = source.start, source.limit, source.step
    fps, force_fps = (source.fps, source.force_fps) if source.source == "local" else (None, False)
    if force_fps and not fps:
        raise InputError("videos.force_fps=true needs the true rate: set videos.fps")
    checker = Checker(cache, source.allow_truncated, fps, *used, warn, force_fps)
    paths: dict[str, Path] = {}
    videos = []
    if source.source == "generated":
        size = source.count, source.frames, source.width, source.height
        paths = generate_videos(*size, source.seed, cache)
    elif source.source == "ngsim":
        paths = {name: ngsim.fetch_video(name, cache, source.portal) for name in names(source)}
    elif source.source == "local":
        videos = checker.check_distinct(_own_recordings(settings, source, warn))
    videos += [checker.check(Recording(path), name) for name, path in paths.items()]
    if settings.slot_seconds is None:
        warn_of_mixed_rates(videos, warn)
    return spaced(settings, videos)


def _own_recordings(settings: Settings, source: LocalVideos, warn: Warn) -> dict[str, Recording]:
    path = Path(source.path).expanduser()
    given = settings.labels.path, settings.labels.masks, settings.detector.get("path")
    labels = [Path(each) for each in given if each]
    recordings = find_recordings(path, source.join, warn, labels)
    if "own" not in settings.watch and (unwatched := unwatched_files(path)):
        log.warning(
            "DVC cannot see %s from videos.path. Until `aoi upgrade`, a change there may go "
            "unnoticed.",
            some([str(file) for file in unwatched], 2),
        )
    return recordings


def names(source: NgsimVideos) -> list[str]:
    chosen = source.names
    if source.count is not None:
        chosen = ngsim.choose_videos(source.count, source.seed, source.only_whole)
    if cut := [name for name in chosen if name in ngsim.CUT_SHORT]:
        log.warning(
            "Reported to be cut short on the portal: %s. %s; %s.",
            ", ".join(cut),
            "The frames that decode will be used"
            if source.allow_truncated
            else "If so, the run stops after the download, unless videos.allow_truncated=true",
            "videos.only_whole=true draws others" if source.count else "or name another video",
        )
    return chosen


def check_lengths(settings: Settings, videos: list[Video]) -> None:
    """Refuse a video that is too short for the curves now, not after days of extraction."""
    settings = timed(settings, videos)
    lengths = {str(video.path): len(frames_of(settings, video)) for video in videos}
    faults = []
    for spec in task_specs(settings):
        task = spec.build()
        try:
            with spec.blamed():
                task.check(lengths, task_setup(settings, spec))
        except InputError as fault:
            faults.append(str(fault))
    if any("too short" in fault for fault in faults) and _could_be_joined(settings, videos):
        faults.append("If a folder's files are parts of one recording, set videos.join=true.")
    if faults:
        raise InputError("\n".join(faults))
    _check_stretches(settings, videos)


def _could_be_joined(settings: Settings, videos: Sequence[Video]) -> bool:
    alike = Counter((v.path.parent, v.width, v.height) for v in videos if v.files == [v.path])
    return settings.videos.source == "local" and max(alike.values(), default=0) > 1


def _check_stretches(settings: Settings, videos: Sequence[Video]) -> None:
    def longest(video: Video) -> int:
        frames = frames_of(settings, video)
        inner = (at for at in video.breaks if frames[0] < at <= frames[-1])
        return max(b - a for a, b in pairwise([frames[0], *inner, frames[-1] + 1]))

    def oldest_age(video: Video) -> int:
        return (longest(video) - 1) // (settings.frames_per_slot * video.spacing)

    best = max(videos, key=lambda video: (oldest_age(video), longest(video)), default=None)
    if best and best.breaks and (age := oldest_age(best)) < settings.max_age:
        raise InputError(
            f"No pair of frames is max_age={settings.max_age} slots apart: the longest stretch "
            f"without a hole in time has {longest(best):,} frames, in {best.path}. "
            + (f"Set max_age={age} or less." if age else "Use footage with fewer holes.")
        )


def fetched_videos() -> list[Video]:
    """Read the videos that the fetch stage recorded."""
    return [Video.from_json(video) for video in read_record(INPUTS / "videos.json")["videos"]]


def is_footage_as_fetched(settings: Settings) -> bool:
    """Tell whether the user's footage has the recorded content. This reads every file."""
    assert settings.videos.source == "local"
    recordings = _own_recordings(settings, settings.videos, warn=lambda _: None).values()
    digests = {joint_digest([sha256(file) for file in each.files]) for each in recordings}
    return digests == {video.sha256 for video in fetched_videos()}


def timed_as_fetched(settings: Settings) -> Settings:
    """Give the settings with their slot in frames of the fetched videos."""
    return settings if settings.slot_seconds is None else timed(settings, fetched_videos())
