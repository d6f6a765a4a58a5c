"""Decoding a whole recording once, and remembering what that showed by its content."""

import base64
import io
import math
import zipfile
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.disk import read_json, write_json
from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.sources.decoding import depth, keyframes, pixels, timing
from pipeline.sources.decoding.capture import Capture
from pipeline.sources.decoding.container import has_exact_count, lacks_its_end
from pipeline.sources.decoding.keyframes import Keyframe
from pipeline.sources.decoding.repeats import Changes
from pipeline.sources.finding import images
from pipeline.sources.recording import frozen

PROBE_FORMAT = 1
SAME_RATE = 0.02
_KEYFRAME_SPACING = 8  # Decoding fewer frames than this is as quick as a jump.
_NO_TIMESTAMPS = 0x80  # among the flags of an FFmpeg format
_SUMMARY = ("frames", "width", "height", "fps", "promised", "is_cut_short")
_LATER_FIELDS = ("keyframes", "used_range", "scale", "corrections")
_ARRAYS = ("times", "changes", "ends")


@dataclass(frozen=True, eq=False)
class Scan:
    frames: int
    width: int
    height: int
    fps: float  # holes aside; 0 for images, and for a raw stream that does not state it
    promised: int  # by the header; 0 if it does not say
    is_cut_short: bool
    times: np.ndarray  # of each frame, in seconds on the file's own clock; empty without `fps`
    changes: np.ndarray  # see `Changes`, as for the next
    ends: np.ndarray
    keyframes: str = ""
    used_range: depth.Levels = ()  # of pictures that have more than 8 bits
    scale: float = 0  # white in their format
    corrections: tuple[str, ...] = ()  # see `Video`

    @property
    def levels(self) -> depth.Levels:
        return depth.choose_levels(self.used_range, self.scale)


def remembered(cache: Path, digest: str, scan: Callable[[], Scan]) -> Scan:
    record = cache / "probes" / f"{digest}.json"
    # A record that is damaged, or too old to have every field, is made again.
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        content = read_json(record)
        if content["format"] > PROBE_FORMAT:
            raise InputError(
                f"{record} has format {content['format']}, from a newer aoi-curves. "
                "Upgrade, or delete the file."
            )
        with np.load(io.BytesIO(base64.b64decode(content["arrays"]))) as arrays:
            return Scan(
                **{name: content["scan"][name] for name in _SUMMARY},
                **{name: arrays[name] for name in _ARRAYS},
                **{name: frozen(content[name]) for name in _LATER_FIELDS},
            )
    found, packed = scan(), io.BytesIO()
    np.savez_compressed(packed, **{name: getattr(found, name) for name in _ARRAYS})
    # Earlier releases that share the cache read `is_uneven`.
    is_uneven = bool(timing.find_holes(found.times) or timing.varying_rate(found.times))
    content = {
        "format": PROBE_FORMAT,
        # The first release refuses any other key in "scan".
        "scan": {name: getattr(found, name) for name in _SUMMARY} | {"is_uneven": is_uneven},
        **{name: getattr(found, name) for name in _LATER_FIELDS},
        "arrays": base64.b64encode(packed.getvalue()).decode(),
    }
    write_json(record, content)
    return found


def scan_images(files: Sequence[Path]) -> Scan:
    changes, first = Changes(), images.read_pixels(files[0])
    used: depth.Levels = ()
    scale = depth.scale_of(first)
    if first.dtype != np.uint8:
        used = _used_range(map(images.read_pixels, files), files[0].parent, len(files))
    pictures = images.read_all(files, depth.choose_levels(used, scale))
    for image in progress(f"Checking {files[0].parent.name}", len(files), "image", pictures):
        changes.add(image[..., 1])
    height, width, _ = image.shape
    summary = len(files), width, height, 0, 0, False
    return Scan(*summary, np.empty(0), changes.counts, changes.ends, "", used, scale)


def _used_range(pictures: Iterable[np.ndarray], path: Path, count: int) -> depth.Levels:
    bar = progress(f"Measuring the levels of {path.name}", count or None, "frame", pictures)
    return depth.used_range(bar)


def scan_file(path: Path, threaded: bool = True) -> Scan:
    with closing(Capture(path, threaded)) as capture:
        if not capture.latest:
            raise InputError(
                f"{path} is cut short, and no frame of it decodes. Get a whole copy, or remove it."
                if lacks_its_end(path)
                else f"{path} is not a video that FFmpeg can read. Convert it to MP4, or remove it."
            )
        height, width, _ = capture.to_rgb(capture.latest.frame).shape
        stream, duration = capture.stream, (capture.container.duration or 0) / 1e6
        fps = _stated_rate(capture)
        promised = max(stream.frames or round(duration * fps), 0)
        used: depth.Levels = ()
        if pixels.is_deep(capture.latest.frame):
            with closing(Capture(path, threaded=False)) as ahead:
                pictures = (pixels.deep_pixels(each.frame) for each in ahead)
                used = _used_range(pictures, path, promised)
        levels = depth.choose_levels(used, pixels.DEEP_SCALE)
        stamps, changes, landmarks = _play(capture, promised, levels)
        times = timing.frame_times(stamps * float(stream.time_base), fps) if fps else np.empty(0)
        stopped_early = capture.has_more()
    if capture.met_fault and capture.threaded:
        return scan_file(path, threaded=False)

    frames = len(stamps)
    if has_exact_count(path):
        # AVI counts ticks of its clock, and a frame may last several of them.
        ticks = max(frames, round(times.max() * fps) + 1)
        is_short = promised - ticks > 2 * ticks / frames
    else:
        is_short = promised != frames and lacks_its_end(path)
    if (rate := timing.mean_rate(times)) and not math.isclose(fps, rate, rel_tol=SAME_RATE):
        fps = rate
    summary = frames, width, height, fps, promised, is_short or stopped_early
    made = {"mirrored": capture.to_rgb.is_mirrored, "skipped packets": capture.has_skipped}
    return Scan(
        *(*summary, times, changes.counts, changes.ends, keyframes.to_text(landmarks)),
        used_range=used,
        scale=pixels.DEEP_SCALE,
        corrections=tuple(name for name, is_made in made.items() if is_made),
    )


def _stated_rate(capture: Capture) -> float:
    """For a raw stream FFmpeg reports 25 a second, whatever its codec says or leaves unsaid."""
    stream, container = capture.stream, capture.container.format
    if container.flags & _NO_TIMESTAMPS or container.name.endswith("_pipe"):
        return float(stream.codec_context.framerate or 0)
    return float(stream.average_rate or stream.guessed_rate or 25)


def _play(
    capture: Capture, promised: int, levels: depth.Levels
) -> tuple[np.ndarray, Changes, list[Keyframe]]:
    stamps, changes = array("d"), Changes()
    landmarks: list[Keyframe] = []
    uses: Counter[tuple[int, int]] = Counter()
    frames = progress(f"Checking {capture.path.name}", promised or None, "frame", capture)
    for number, (frame, timestamp, key) in enumerate(frames):
        stamps.append(math.nan if timestamp is None else timestamp)
        changes.add(capture.to_rgb(frame, levels)[..., 0] if levels else pixels.brightness(frame))
        if key:
            uses[key] += 1
            if not landmarks or number >= landmarks[-1].number + _KEYFRAME_SPACING:
                landmarks.append(Keyframe(number, key[0], key[1], pixels.picture_crc(frame)))
    # A packet that comes twice does not show where a jump has landed.
    return np.array(stamps), changes, [mark for mark in landmarks if uses[mark[1:3]] == 1]
