"""The short way to write a task: a signal, a receiver and a loss, each a few lines."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.tasks.base import InferenceTask, Measurement, Setup, pooled_mean
from pipeline.tasks.clip import Clip

MAX_NUMBERS = 4096  # in one update


class _Signals(NamedTuple):
    values: np.ndarray  # (frames, ...)
    known: np.ndarray  # (frames,) false at a hole


class SignalTask(InferenceTask):
    """The receiver is only ever handed what had been sent, so it cannot see the future."""

    history = 1  # signals in an update, a slot apart

    @abstractmethod
    def signal(self, seen: np.ndarray, clip: Clip) -> Any:
        """Give a number or an array of fixed shape, from a frame's (n, 5) boxes or mask."""

    def fit(self, sent: np.ndarray, truth: np.ndarray, age: int) -> None:
        """Learn from all videos' training periods. It is called before `receive` at each age."""

    def receive(self, sent: np.ndarray, age: int) -> np.ndarray:
        """Guess from each of (pairs, history, ...) updates, oldest first. By default it holds."""
        return sent[:, -1]

    @abstractmethod
    def loss(self, guess: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Give (pairs,) losses from the guesses and the true signals, a row for each pair."""

    @classmethod
    def default_way(cls) -> str:
        return "output"  # which is the signal

    def update_lags(self, setup: Setup) -> Sequence[int]:
        return range(0, self.history * setup.stride, setup.stride)

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        if type(self.history) is not int or not 1 <= self.history <= MAX_NUMBERS:
            raise InputError(f"history={self.history!r}: expected 1 to {MAX_NUMBERS:,} signals")
        recordings = [self._record(clip, setup) for clip in clips]
        if len(shapes := {part.values.shape[1:] for each in recordings for part in each}) > 1:
            raise InputError(f"`signal` has to keep one shape, but gave {sorted(shapes)}")
        # Age 0 comes first.
        losses = [np.full((setup.max_age + 1, clip.frames), np.nan) for clip in clips]
        for age in range(setup.max_age + 1):
            lags = setup.stride * np.arange(age + self.history - 1, age - 1, -1)
            pairs = (_pairs(c, *each, lags) for c, each in zip(clips, recordings, strict=True))
            frames, sent, truth = zip(*pairs, strict=True)
            early = np.concatenate([now < c.held_out for now, c in zip(frames, clips, strict=True)])
            self.fit(np.concatenate(sent)[early], np.concatenate(truth)[early], age)
            for table, now, updates, true in zip(losses, frames, sent, truth, strict=True):
                if len(now):
                    found = self.loss(self.receive(updates, age), true)
                    table[age, now] = _checked(found, now, age)
        return Measurement(
            {clip.name: table[1:] for clip, table in zip(clips, losses, strict=True)},
            [np.array([_update_bytes(each.values[0], self.history)]) for each, _ in recordings],
            pooled_mean([table[0] for table in losses]),
        )

    def _record(self, clip: Clip, setup: Setup) -> tuple[_Signals, _Signals]:
        """Give the signals that were sent, and the true ones."""
        if self.needs == "masks":
            assert clip.masks
            seen, true = clip.masks.received, setup.true_masks(clip)
            sent = self._signals(clip, seen.measured, seen.mask)
            return sent, sent if true is seen else self._signals(clip, true.measured, true.mask)
        assert clip.boxes is not None
        boxes, labels = clip.boxes, setup.true_boxes(clip)
        known, labelled = (np.array([b is not None for b in each]) for each in (boxes, labels))
        sent = self._signals(clip, known, boxes.__getitem__)
        return sent, sent if labels is boxes else self._signals(clip, labelled, labels.__getitem__)

    def _signals(self, clip: Clip, known: np.ndarray, read: Callable[[int], Any]) -> _Signals:
        signals: list[np.ndarray] = []
        for frame in np.flatnonzero(known).tolist():
            signal = np.asarray(self.signal(read(frame), clip))
            place = f"in frame {frame:,} of {clip.name}"
            if signal.dtype.kind not in "biuf" or not np.isfinite(signal).all():
                raise InputError(f"`signal` has to give finite numbers, but gave {signal} {place}")
            if signal.size * self.history > MAX_NUMBERS:
                raise InputError(
                    f"an update has {signal.size * self.history:,} numbers {place}, over the limit "
                    f"of {MAX_NUMBERS:,}; send less, or write `measure` yourself"
                )
            if signals and signal.shape != signals[0].shape:
                raise InputError(
                    f"`signal` has to keep one shape, but gave {signals[0].shape} at first "
                    f"and {signal.shape} {place}"
                )
            signals.append(signal)
        if not signals:
            raise InputError(f"nothing is known of any extracted frame of {clip.name}")
        stacked = np.stack(signals)
        everywhere = np.zeros((clip.frames, *stacked.shape[1:]), stacked.dtype)
        everywhere[known] = stacked
        return _Signals(everywhere, known)


def _pairs(clip: Clip, sent: _Signals, truth: _Signals, lags: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give the frames that have a truth and a whole update at these lags, and those two."""
    now = np.flatnonzero(truth.known & (clip.unbroken >= lags[0]))
    now = now[sent.known[now[:, None] - lags].all(axis=1)]
    return now, sent.values[now[:, None] - lags], truth.values[now]


def _update_bytes(signal: np.ndarray, history: int) -> int:
    """Booleans take a bit each."""
    return -(-history * signal.size // 8) if signal.dtype == bool else history * signal.nbytes


def _checked(result: Any, now: np.ndarray, age: int) -> np.ndarray:
    losses = np.asarray(result, float)
    if losses.shape != now.shape:
        raise InputError(
            f"`loss` has to give one number for each of the {len(now):,} pairs, "
            f"but gave the shape {losses.shape}"
        )
    if len(wrong := np.flatnonzero(~np.isfinite(losses))):
        raise InputError(
            f"`loss` gave {losses[wrong[0]]} at age {age}, frame {now[wrong[0]]:,}; "
            "it has to be finite, also where a frame is empty"
        )
    return losses
