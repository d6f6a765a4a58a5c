"""Decoding a whole recording once, and remembering what that showed by its content."""

import base64
import io
import math
import zipfile
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.disk import read_json, write_json
from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.sources.decoding import keyframes, timing
from pipeline.sources.decoding.capture import Capture
from pipeline.sources.decoding.container import has_exact_count, lacks_its_end
from pipeline.sources.decoding.keyframes import Keyframe
from pipeline.sources.decoding.pixels import brightness, picture_crc
from pipeline.sources.decoding.repeats import Changes
from pipeline.sources.finding import images

PROBE_FORMAT = 1
SAME_RATE = 0.02
_KEYFRAME_SPACING = 8  # Decoding fewer frames than this is as quick as a jump.
_SUMMARY = ("frames", "width", "height", "fps", "promised", "is_cut_short")
_ARRAYS = ("times", "changes", "ends")


@dataclass(frozen=True, eq=False)
class Scan:
    frames: int
    width: int
    height: int
    fps: float  # holes aside; 0 for images
    promised: int  # by the header; 0 if it does not say
    is_cut_short: bool
    times: np.ndarray  # of each frame, in seconds on the file's own clock; empty for images
    changes: np.ndarray  # see `Changes`, as for the next
    ends: np.ndarray
    keyframes: str = ""


def remembered(cache: Path, digest: str, scan: Callable[[], Scan]) -> Scan:
    record = cache / "probes" / f"{digest}.json"
    # A record that is damaged, or too old to have each frame's time, is made again.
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
                keyframes=content["keyframes"],
            )
    found, packed = scan(), io.BytesIO()
    np.savez_compressed(packed, **{name: getattr(found, name) for name in _ARRAYS})
    # Earlier releases that share the cache read `is_uneven`.
    is_uneven = bool(timing.find_holes(found.times) or timing.varying_rate(found.times))
    content = {
        "format": PROBE_FORMAT,
        "scan": {name: getattr(found, name) for name in _SUMMARY} | {"is_uneven": is_uneven},
        "keyframes": found.keyframes,
        "arrays": base64.b64encode(packed.getvalue()).decode(),
    }
    write_json(record, content)
    return found


def scan_images(files: Sequence[Path]) -> Scan:
    changes = Changes()
    with progress(f"Checking {files[0].parent.name}", len(files), "image") as bar:
        for image in images.read_all(files):
            changes.add(image[..., 1])
            bar.update()
    height, width, _ = image.shape
    return Scan(len(files), width, height, 0, 0, False, np.empty(0), changes.counts, changes.ends)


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
        fps = float(stream.average_rate or stream.guessed_rate or 25)
        promised = max(stream.frames or round(duration * fps), 0)
        stamps, changes, landmarks = _play(capture, promised)
        times = timing.frame_times(stamps * float(stream.time_base), fps)
        stopped_early = capture.has_more()
    if capture.met_fault and capture.threaded:
        return scan_file(path, threaded=False)

    frames = len(times)
    if has_exact_count(path):
        # AVI counts ticks of its clock, and a frame may last several of them.
        ticks = max(frames, round(times.max() * fps) + 1)
        is_short = promised - ticks > 2 * ticks / frames
    else:
        is_short = promised != frames and lacks_its_end(path)
    if (rate := timing.mean_rate(times)) and not math.isclose(fps, rate, rel_tol=SAME_RATE):
        fps = rate
    summary = frames, width, height, fps, promised, is_short or stopped_early
    return Scan(*summary, times, changes.counts, changes.ends, keyframes.to_text(landmarks))


def _play(capture: Capture, promised: int) -> tuple[np.ndarray, Changes, list[Keyframe]]:
    stamps, changes = array("d"), Changes()
    landmarks: list[Keyframe] = []
    uses: Counter[tuple[int, int]] = Counter()
    with progress(f"Checking {capture.path.name}", promised or None, "frame") as bar:
        for number, (frame, timestamp, key) in enumerate(capture):
            stamps.append(math.nan if timestamp is None else timestamp)
            changes.add(brightness(frame))
            if key:
                uses[key] += 1
                if not landmarks or number >= landmarks[-1].number + _KEYFRAME_SPACING:
                    landmarks.append(Keyframe(number, *key, picture_crc(frame)))
            bar.update()
    # A packet that comes twice does not show where a jump has landed.
    return np.array(stamps), changes, [mark for mark in landmarks if uses[mark[1:3]] == 1]
