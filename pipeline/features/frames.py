"""Feeding frames to the models: each decoded once, ahead of need, and in bounded memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np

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
        self._order: deque[int] = deque()
        self._chosen: dict[int, np.ndarray] = {}
        self._expected: set[int] = set()

    def read(self, frames: Sequence[int]) -> Iterator[np.ndarray]:
        """The frames are shared with later reads, so copy one before a model sees it."""
        while frames and frames[0] in self._recent:
            yield self._recent[frames[0]]
            frames = frames[1:]
        if not frames:
            return
        if isinstance(frames, range):
            decoded = self._reader.read(frames[0], frames[-1] + 1, frames.step)
        else:
            decoded = self._reader.read_frames(frames)
        for number, frame in zip(frames, decoded, strict=True):
            if number in self._expected:
                self._chosen[number] = frame
            if number not in self._recent:
                self._order.append(number)
            self._recent[number] = frame
            while len(self._order) > self.keep:
                del self._recent[self._order.popleft()]
            yield frame

    def restart(self, models: Iterable[tuple[int, Any]], frames: range) -> None:
        """Give each (history, model) the same past before `frames`, whatever was read before."""
        following = range(frames[-1] + frames.step, self.video.frames, frames.step)
        expected: set[int] = set()
        # The longest first: the others are then already in the window.
        for history, model in sorted(models, key=lambda pair: -pair[0]):
            past = history_before(frames, history, self.video.frames)
            if len(past) <= self._small:
                self.keep = max(self.keep, len(past))
                model.restart(Copies(self.read(past)))
                continue
            taken: set[int] = set()
            model.restart(_DecodedWhenTaken(self, past, taken))
            if following:
                next_past = history_before(following, history, self.video.frames)
                expected |= {next_past[past.index(number)] for number in taken}
        self._past_reader.close()
        self._expected = set(sorted(expected)[: self._capacity - self.keep])
        self._chosen = {n: frame for n, frame in self._chosen.items() if n in self._expected}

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
    """Frames that are copied only when taken, since a model may look at few of them."""

    def __init__(self, frames: Iterable[np.ndarray]) -> None:
        self._frames = list(frames)

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        taken = self._frames[index]
        return Copies(taken) if isinstance(taken, list) else taken.copy()


class _DecodedWhenTaken(Sequence[np.ndarray]):
    def __init__(self, window: FrameWindow, numbers: range, taken: set[int]) -> None:
        self._window, self._numbers, self._taken = window, numbers, taken

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        number = self._numbers[index]
        if isinstance(number, range):
            return _DecodedWhenTaken(self._window, number, self._taken)
        self._taken.add(number)
        return self._window.recall(number)


def history_before(frames: range, history: int, video_frames: int) -> range:
    """The frames that a stateful model learns from before `frames`, at the same step."""
    whole = range(frames.start % frames.step, video_frames, frames.step)
    first = max(whole.index(frames.start) - history, 0)
    return whole[first : first + history]


def read_ahead(
    frames: Iterator[np.ndarray], ahead: int = FRAMES_AHEAD
) -> Generator[np.ndarray, None, None]:
    """The same frames, decoded in a thread while the caller works. Close it after use."""

    def next_few() -> list[np.ndarray]:
        return list(islice(frames, ahead))

    with ThreadPoolExecutor(1, thread_name_prefix="decode") as thread:
        coming = thread.submit(next_few)
        while ready := coming.result():
            coming = thread.submit(next_few)
            yield from ready
