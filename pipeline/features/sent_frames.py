"""A video's frames after a way of sending, and that way's sizes at each gap between updates.

A way with memory has its keyframes at fixed frames of the video, and is shown every frame since
the last of them. So a frame comes out the same whatever the shards, the sample or the workers.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from pipeline.features.frames import FrameWindow
from pipeline.sending.gaps import GapMeter, gaps_below
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.sources.video import FrameReader, Video


class _StreamReader(FrameReader):
    """The stream carries every `step`-th frame of the video."""

    def __init__(self, video: Video, way: WaySpec, step: int) -> None:
        super().__init__(video)
        self._way, self._step, self._key_interval = way, step, way.key_interval(video, step)
        self._last = -1

    def _feed(self, number: int, take: Callable[[np.ndarray, int], Any]) -> Any:
        """Give `take` the frames up to this one that it lacks, and return its last result."""
        keyframe = number - number // self._step % self._key_interval * self._step
        goes_on = self._last in range(keyframe, number, self._step)
        numbers = range(self._last + self._step if goes_on else keyframe, number + 1, self._step)
        for each, frame in zip(numbers, super().read_frames(numbers), strict=True):
            result, self._last = take(frame, each // self._step), each
        return result


class _SentFrames(_StreamReader):
    """Reads frames as the receiver decodes them, and notes their `sizes` by frame number."""

    def __init__(self, video: Video, way: WaySpec, step: int, sizes: dict[int, int]) -> None:
        super().__init__(video, way, step)
        self._sizes = sizes

    @cached_property
    def _link(self) -> RoundTrip:
        return RoundTrip(self._way, self._key_interval)

    def read_frames(self, numbers: Iterable[int]) -> Iterator[np.ndarray]:
        for number in numbers:
            frame, self._sizes[number] = self._feed(number, self._link.send)
            yield frame


class _FrameGaps(_StreamReader):
    def __init__(self, video: Video, way: WaySpec, step: int) -> None:
        super().__init__(video, way, step)
        self._meter = GapMeter(way, self._key_interval, gaps_below(self._key_interval))

    def sizes(self, number: int) -> np.ndarray:
        """Give the frame's row of a `GapMeter`'s table."""
        return self._feed(number, self._meter.add)


class OpenVideo:
    """A worker's readers of one video. They are kept, so that streams go on in the next shard."""

    def __init__(self, video: Video, step: int) -> None:
        self.video, self._step = video, step
        self.sizes: dict[str, dict[int, int]] = {}  # by way, of the frames that have been read
        self._windows: dict[str, FrameWindow] = {"": FrameWindow(video)}
        self._meters: dict[str, _FrameGaps] = {}

    def window(self, way: WaySpec | None) -> FrameWindow:
        """Give the frames as they arrive by this way, or as the camera has them."""
        if way and way.name not in self._windows:
            self.sizes[way.name] = {}
            reader = partial(_SentFrames, way=way, step=self._step, sizes=self.sizes[way.name])
            self._windows[way.name] = FrameWindow(self.video, reader)
        return self._windows[way.name if way else ""]

    def meter(self, way: WaySpec) -> _FrameGaps:
        if way.name not in self._meters:
            self._meters[way.name] = _FrameGaps(self.video, way, self._step)
        return self._meters[way.name]

    def close(self) -> None:
        for reader in (*self._windows.values(), *self._meters.values()):
            reader.close()
