"""From a recording to a `Video`, with a warning for whatever makes its time uneven."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.disk import sha256
from pipeline.errors import InputError
from pipeline.sources.decoding import repeats, timing
from pipeline.sources.decoding.capture import video_tracks
from pipeline.sources.decoding.container import lacks_its_end
from pipeline.sources.decoding.scan import Scan, remembered, scan_file, scan_images
from pipeline.sources.finding import images, joining
from pipeline.sources.recording import Recording, Video, Warn, joint_digest, some

log = logging.getLogger(__name__)

_ROUNDED_RATE = 0.01  # 29.97 frames a second are called 30, and 2.99 are called 3
_WORDS = {2: "twice", 3: "three times", 4: "four times", 5: "five times", 6: "six times"}


@dataclass(frozen=True)
class Checker:
    cache: Path
    allow_truncated: bool = False
    fps: float | None = None  # of images, and of a raw stream that does not state it
    start: int = 0  # Only the frames that these three choose are warned of.
    limit: int | None = None
    step: int = 1
    warn: Warn = log.warning
    force_fps: bool = False  # `fps` also overrules the rate that a file states

    def check(self, recording: Recording, name: str) -> Video:
        return self.check_distinct({name: recording})[0]

    def check_distinct(self, recordings: Mapping[str, Recording]) -> list[Video]:
        """Check each recording, and pass over any that is an exact copy of an earlier one."""
        kept: dict[str, tuple[Video, Scan]] = {}
        for name, recording in recordings.items():
            video, scan, holes = self._examine(recording, name)
            if video.sha256 in kept:
                copy, original = _shown(video), _shown(kept[video.sha256][0])
                self.warn(f"Passed over {copy}: it is a copy of {original}.")
            else:
                self._warn_of_time(video, scan, holes)
                kept[video.sha256] = video, scan
        twins = repeats.find_twins({video.name: scan.changes for video, scan in kept.values()})
        if pairs := [f"{piece} in {whole}" for piece, whole in twins.items()]:
            self.warn(
                f"Some footage seems to come again, and so counts twice: {some(pairs)}. "
                "Keep one of each in videos.path."
            )
        return [video for video, _ in kept.values()]

    def _examine(self, recording: Recording, name: str) -> tuple[Video, Scan, dict[int, str]]:
        """Return the video, its scan, and each hole in words by the frame that follows it."""
        path, files = recording.path, recording.files
        digests = [_digest(file) for file in files]
        digest, holes = joint_digest(digests), {}
        starts: list[int] = []
        if names := images.image_names(recording):
            gaps = images.missing_numbers(path, names)
            holes = {frame: f"it lacks {gap}" for frame, gap in gaps.items()}
            scan = remembered(self.cache, digest, lambda: scan_images(files))
        elif recording.parts:
            scans = [self._scan(*pair) for pair in zip(files, digests, strict=True)]
            scan, starts, holes = joining.join(files, scans)
        else:
            scan = self._scan(path, digest, files[1:])
        if not names:
            self._warn_of_unused(files[0], scan)
        holes |= timing.describe_holes(scan.times)
        video = Video(
            *(name, path, digest, scan.frames, scan.width, scan.height),
            fps=scan.fps or self.fps or images.stated_rate(path),
            breaks=tuple(sorted(holes)),
            parts=recording.parts,
            listed=recording.listed,
            starts=tuple(starts),
            keyframes=scan.keyframes,
            levels=scan.levels,
            corrections=scan.corrections,
        )
        return video, scan, holes

    def _scan(self, path: Path, digest: str, listed: Sequence[Path] = ()) -> Scan:
        scan = remembered(self.cache, digest, lambda: scan_file(path))
        if self.fps and not scan.fps:
            scan = replace(scan, fps=self.fps, times=np.arange(scan.frames) / self.fps)
        elif self.fps and self.force_fps:
            scan = replace(scan, fps=self.fps, times=scan.times * scan.fps / self.fps)
        if cut := next(filter(lacks_its_end, listed), None):
            scan = replace(scan, is_cut_short=True)
        if scan.is_cut_short:
            of = f" of the {scan.promised:,} in its header" if scan.promised > scan.frames else ""
            where = f" in {cut.name}" if cut else ""
            fault = f"{path} is cut short or damaged{where}: {scan.frames:,} frames decode{of}."
            if not self.allow_truncated:
                raise InputError(
                    f"{fault} Get a whole copy, or set videos.allow_truncated=true to use those "
                    "frames."
                )
            self.warn(f"{fault} Using those.")
        return scan

    def _warn_of_unused(self, path: Path, scan: Scan) -> None:
        if self.fps and not math.isclose(self.fps, scan.fps, rel_tol=_ROUNDED_RATE):
            self.warn(
                f"{path} has its own rate of {scan.fps:.4g} frames a second, so videos.fps="
                f"{self.fps:g} is not used for it. If the file is wrong, add videos.force_fps=true."
            )
        if len(tracks := video_tracks(path)) > 1:
            self.warn(
                f"{path} has {len(tracks)} video tracks ({some(tracks)}), and only the first is "
                "used. To measure another, give it a file of its own, as with "
                "`ffmpeg -i IN -map 0:v:1 -c copy OUT` for the second."
            )

    def _warn_of_time(self, video: Video, scan: Scan, holes: Mapping[int, str]) -> None:
        if len(used := range(video.frames)[self.start :][: self.limit]) < 2:
            return
        if met := [holes[frame] for frame in video.breaks if frame in used[1:]]:
            self.warn(
                f"{video.path} has {'a hole' if len(met) == 1 else f'{len(met):,} holes'} in time: "
                f"{some(met)}. No pair of frames spans a hole, so large ages have fewer "
                "pairs. videos.start and videos.limit choose a stretch without one."
            )
        if how := timing.varying_rate(scan.times, slice(used.start, used.stop)):
            self.warn(
                f"{video.path} has a varying frame rate, {how}. Ages count frames, so its slots "
                "differ in length. Choose an even stretch with videos.start and videos.limit, or "
                "resample it at its lowest rate with `ffmpeg -i IN -vf fps=RATE OUT`."
            )
        frames = used[:: self.step]
        changes = repeats.at_step(scan.changes[used.start : used.stop], self.step)
        if found := repeats.find_repeats(changes):
            first, last = (timing.place(scan.times, frames[at]) for at in found[1:])
            self.warn(f"{video.path} repeats pictures from {first} to {last}: {self._cure(found)}")
        elif freezes := repeats.find_freezes(changes):
            places = [timing.place(scan.times, frames[run.start]) for run in freezes]
            self.warn(
                f"{video.path} freezes for up to {max(map(len, freezes)) * self.step:,} frames, at "
                f"{some(places)}. That hides a hole, and "
                "pairs there have the wrong age. Leave it out with videos.start and videos.limit."
            )

    def _cure(self, found: repeats.Repeats) -> str:
        times = round(found.times)
        if times in range(2, 1000) and abs(found.times - times) < 0.03 * times:
            step = times * self.step
            return (
                f"each comes {_WORDS.get(times, f'{times} times')}, so small ages compare a "
                f"picture with itself. Set videos.step={step} frames_per_slot={step}, or a "
                "multiple for the slot."
            )
        return (
            f"{1 - 1 / found.times:.0%} of the frames there show nothing new, so slots differ in "
            "length. Use the camera's own file, or resample this one at the camera's rate with "
            "`ffmpeg -i IN -vf fps=RATE OUT`. With a larger frames_per_slot it matters less."
        )


def _shown(video: Video) -> str:
    """Name a video in a message. Its first file tells it from others in the same folder."""
    return f"{video.name} (from {video.files[0]} on)" if video.parts else str(video.path)


def _digest(file: Path) -> str:
    try:
        if file.stat().st_size == 0:
            raise InputError(f"{file} is empty (0 bytes). Copy it again, or remove it.")
        return sha256(file)
    except OSError as error:
        raise InputError(f"Cannot read the video {file}: {error.strerror}.") from error
