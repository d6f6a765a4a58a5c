"""Feeding frames to the models: each decoded once, ahead of need, and in bounded memory.

They are the camera's own, or those that arrive by a way of sending. A way with memory has its
keyframes at fixed frames of the video, and is shown every frame since the last of them. So a frame
comes out the same whatever the shards, the sample or the workers.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from pipeline.sending.gaps import GapMeter, gaps_below
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.sources.video import FrameReader, Video

# Handing over frames one by one costs more in thread switches than a quick model takes.
FRAMES_AHEAD = 8
BYTES_AHEAD = 16 * 10**6
# A history this small is kept whole. Of a larger one, only what the model takes, up to a limit
# that holds the 12 frames which the motion models take in 4K.
BYTES_RECENT, BYTES_KEPT = 64 * 10**6, 320 * 10**6


class FrameWindow:
    """A video's reader that remembers the frames which stateful models will relearn.

    Such a model is shown the frames before each shard. If they are small they are all kept.
    Otherwise they are decoded as the model takes them, and those at the same places in the next
    shard's past are kept as they go by.
    """

    def __init__(self, video: Video, reader: Callable[[Video], FrameReader] | None = None) -> None:
        self.video, reader = video, reader or FrameReader
        self.keep = 0
        frame_bytes = 3 * video.width * video.height
        self.ahead = min(max(BYTES_AHEAD // frame_bytes, 1), FRAMES_AHEAD)
        self._small, self._capacity = BYTES_RECENT // frame_bytes, BYTES_KEPT // frame_bytes
        self._reader, self._past_reader = reader(video), reader(video)
        self._recent: dict[int, np.ndarray] = {}
        self._chosen: dict[int, np.ndarray] = {}
        self._expected: set[int] = set()

    def read(self, frames: Sequence[int]) -> Iterator[np.ndarray]:
        """The frames are shared with later reads, so copy one before a model sees it."""
        while frames and frames[0] in self._recent:
            yield self._recent[frames[0]]
            frames = frames[1:]
        for number, frame in zip(frames, self._reader.read_frames(frames), strict=True):
            if number in self._expected:
                self._chosen[number] = frame
            self._recent[number] = frame
            while len(self._recent) > self.keep:
                del self._recent[next(iter(self._recent))]
            yield frame

    def restart(
        self, models: Iterable[tuple[int, Any]], frames: range, shard_frames: int | None = None
    ) -> None:
        """Give each (history, model) the same past before `frames`, whatever was read before.

        With `shard_frames`, frames are kept for every later shard whose past reaches back to them.
        """
        following = range(frames[-1] + frames.step, self.video.frames, frames.step)
        expected: set[tuple[int, int]] = set()  # how far ahead a shard starts, and a frame it takes
        # The longest first: the others are then already in the window.
        for history, model in sorted(models, key=lambda pair: -pair[0]):
            past = history_before(frames, history, self.video.frames)
            if len(past) <= self._small:
                self.keep = max(self.keep, len(past))
                model.restart(Copies(self.read(past)))
                continue
            taken: set[int] = set()
            model.restart(Copies(past, partial(self._take, taken)))
            for ahead in range(0, min(history, len(following)), shard_frames or history):
                later_past = history_before(following[ahead:], history, self.video.frames)
                expected |= {(ahead, later_past[past.index(number)]) for number in taken}
        self._past_reader.close()
        soonest = dict.fromkeys(number for _, number in sorted(expected))
        self._expected = set(list(soonest)[: self._capacity - self.keep])
        self._chosen = {n: frame for n, frame in self._chosen.items() if n in self._expected}

    def _take(self, taken: set[int], number: int) -> np.ndarray:
        taken.add(number)
        return self.recall(number)

    def recall(self, number: int) -> np.ndarray:
        if number in self._chosen:
            return self._chosen[number].copy()
        (frame,) = self._past_reader.read_frames([number])
        if len(self._chosen) < self._capacity - self.keep:
            self._chosen[number] = frame.copy()
        return frame

    def close(self) -> None:
        self._reader.close()
        self._past_reader.close()


class Copies(Sequence[np.ndarray]):
    """Frames that are copied or decoded only when taken, since a model may look at few of them."""

    def __init__(self, frames: Iterable[Any], take: Callable[..., Any] = np.ndarray.copy) -> None:
        self._frames, self._take = list(frames), take

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        taken = self._frames[index]
        return Copies(taken, self._take) if isinstance(index, slice) else self._take(taken)


def history_before(frames: range, history: int, video_frames: int) -> range:
    """The frames that a stateful model learns from before `frames`, at the same step."""
    whole = range(frames.start % frames.step, video_frames, frames.step)
    first = max(whole.index(frames.start) - history, 0)
    return whole[first : first + history]


def read_ahead(
    frames: Iterator[np.ndarray], ahead: int = FRAMES_AHEAD
) -> Generator[np.ndarray, None, None]:
    """Yield the same frames, decoded in a thread while the caller works. Close it after use."""

    def next_few() -> list[np.ndarray]:
        return list(islice(frames, ahead))

    with ThreadPoolExecutor(1, thread_name_prefix="decode") as thread:
        coming = thread.submit(next_few)
        while ready := coming.result():
            coming = thread.submit(next_few)
            yield from ready


class _Stream(FrameReader):
    """Reads frames as a way's receiver decodes them, and notes their `sizes` by frame number.

    The stream carries every `step`-th frame of the video.
    """

    def __init__(self, video: Video, way: WaySpec, step: int, sizes: dict[int, int]) -> None:
        super().__init__(video)
        self._way, self._step, self._key_interval = way, step, way.key_interval(video, step)
        self._sizes, self._last = sizes, -1

    @cached_property
    def _link(self) -> RoundTrip:
        return RoundTrip(self._way, self._key_interval)

    def read_frames(self, numbers: Iterable[int]) -> Iterator[np.ndarray]:
        for number in numbers:
            frame, self._sizes[number] = self.feed(number, self._link.send)
            yield frame

    def feed(self, number: int, take: Callable[[np.ndarray, int], Any]) -> Any:
        """Give `take` the camera's frames that it lacks up to this one. Returns its last result."""
        keyframe = number - number // self._step % self._key_interval * self._step
        goes_on = self._last in range(keyframe, number, self._step)
        numbers = range(self._last + self._step if goes_on else keyframe, number + 1, self._step)
        for each, frame in zip(numbers, super().read_frames(numbers), strict=True):
            result, self._last = take(frame, each // self._step), each
        return result


class OpenVideo:
    """A worker's readers of one video. They are kept, so that streams go on in the next shard."""

    def __init__(self, video: Video, step: int) -> None:
        self.video, self._step = video, step
        self.sizes: dict[str, dict[int, int]] = defaultdict(dict)  # by way, of the frames read
        self._windows = {"": FrameWindow(video)}
        self._meters: dict[str, tuple[_Stream, GapMeter]] = {}

    def window(self, way: WaySpec | None) -> FrameWindow:
        """Give the frames as they arrive by this way, or as the camera has them."""
        if way and way.name not in self._windows:
            reader = partial(_Stream, way=way, step=self._step, sizes=self.sizes[way.name])
            self._windows[way.name] = FrameWindow(self.video, reader)
        return self._windows[way.name if way else ""]

    def gap_sizes(self, way: WaySpec, number: int) -> np.ndarray:
        """Give the frame's row of a `GapMeter`'s table."""
        if way.name not in self._meters:
            interval = way.key_interval(self.video, self._step)
            meter = GapMeter(way, interval, gaps_below(interval))
            self._meters[way.name] = _Stream(self.video, way, self._step, {}), meter
        stream, meter = self._meters[way.name]
        return stream.feed(number, meter.add)

    def close(self) -> None:
        for window in self._windows.values():
            window.close()
        for stream, _ in self._meters.values():
            stream.close()
