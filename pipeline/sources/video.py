"""Checking a video and reading its frames."""

import logging
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Self

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.decoding import keyframes
from pipeline.sources.decoding.capture import Capture
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.decoding.scan import SAME_RATE
from pipeline.sources.finding import images
from pipeline.sources.finding.playlists import as_recording
from pipeline.sources.recording import Recording, Video, Warn, some

log = logging.getLogger(__name__)

# For readers that are given only a path, by that and the time at which the file was written.
_probed: dict[tuple[Path, int], Video] = {}


def probe(path: Path, name: str, cache: Path, allow_truncated: bool = False) -> Video:
    """Check that a file or a playlist is a whole video. It is decoded once per content."""
    video = check_recording(as_recording(path), name, cache, allow_truncated)
    _probed[_version(path)] = video
    return video


def _version(path: Path) -> tuple[Path, int]:
    return path.absolute(), path.stat().st_mtime_ns if path.exists() else 0


def check_recording(
    recording: Recording,
    name: str,
    cache: Path,
    allow_truncated: bool = False,
    fps: float | None = None,
) -> Video:
    """Check any kind of recording as `probe` does. `fps` is the rate of one that states none."""
    return Checker(cache, allow_truncated, fps).check(recording, name)


def warn_of_mixed_rates(videos: Iterable[Video], warn: Warn = log.warning) -> None:
    videos = list(videos)
    if unknown := [video.name for video in videos if video.fps is None]:
        warn(
            f"The frame rate of {some(unknown)} is unknown, so ages count frames and cannot be "
            "given in seconds. Set videos.fps if you know it."
        )
    by_rate = sorted((video.fps, video.name) for video in videos if video.fps)
    if by_rate and not math.isclose(by_rate[0][0], by_rate[-1][0], rel_tol=SAME_RATE):
        (low, slowest), (high, fastest) = by_rate[0], by_rate[-1]
        warn(
            f"The videos' frame rates differ, from {low:.4g} a second ({slowest}) to {high:.4g} "
            f"({fastest}). A slot is a number of frames, so the overall curves mix different "
            "times. Set slot_seconds to pool them by time."
        )


def is_video(path: Path) -> bool:
    """Whether the file starts like a video, as opposed to a picture, a sound or a text."""
    return path.is_file() and count_frames(path, limit=2) == 2


def count_frames(path: Path, limit: float = math.inf) -> int:
    with closing(Capture(path, threaded=False)) as capture:
        while capture.position < limit and capture.reach(capture.position + 1, []):
            pass
        return capture.position


class FrameReader:
    """Reads frames by number, each exactly as a straight decode gives it.

    It jumps to the keyframes that `probe` has numbered, wherever that saves decoding. A file that
    has not been probed is decoded from its start.
    """

    def __init__(self, path: Path | Video) -> None:
        video = path if isinstance(path, Video) else None
        self.path = path.path if isinstance(path, Video) else path
        self._images = images.image_names(video) if video else None
        self._files = video.files if video and video.starts else [self.path]
        self._starts = video.starts if video and video.starts else (0,)
        known = video or _probed.get(_version(self.path))
        self._index, self._levels = (known.keyframes, known.levels) if known else ("", ())
        self._capture: Capture | None = None

    def read(self, start: int, stop: int, step: int = 1) -> Iterator[np.ndarray]:
        """Frames `range(start, stop, step)`, each (height, width, 3) uint8 RGB."""
        if start < 0 or step < 1:
            raise ValueError(f"cannot read from frame {start} in steps of {step}")
        return self.read_frames(range(start, stop, step))

    def read_frames(self, numbers: Iterable[int]) -> Iterator[np.ndarray]:
        """The frames with these numbers, which had best rise."""
        for number in numbers:
            if number < 0:
                raise ValueError(f"cannot read frame {number}")
            if not self._images:
                yield self._decode(int(number))
            elif number < len(self._images):
                yield images.read_image(self.path / self._images[number], self._levels)
            else:
                raise self._past_the_end(number, len(self._images))

    def _decode(self, number: int) -> np.ndarray:
        part = bisect_right(self._starts, number) - 1
        start = self._starts[part]
        if self._capture is None or self._capture.path != self._files[part]:
            self.close()
            self._capture = Capture(self._files[part])
            self._keyframes = keyframes.from_text(self._index, *self._starts[part : part + 2])
        if frame := self._capture.reach(number - start, self._keyframes):
            return self._capture.to_rgb(frame, self._levels)
        frames = start + self._capture.position
        self.close()
        raise self._past_the_end(number, frames)

    def _past_the_end(self, number: int, frames: int) -> InputError:
        return InputError(
            f"Cannot read frame {number:,} of {self.path}: only {frames:,} frames decode. "
            "If the file has moved or changed, run the command again."
        )

    def close(self) -> None:
        if self._capture is not None:
            self._capture.close()
            self._capture = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
