"""The short way to write a task: a signal, a receiver and a loss, each a few lines."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.tasks.base import InferenceTask, Measurement, Setup, pooled_mean
from pipeline.tasks.clip import Clip

MAX_NUMBERS = 4096  # in one update


class SignalTask(InferenceTask):
    """The receiver is only ever handed what had been sent, so it cannot see the future."""

    history = 1  # signals in an update, a slot apart

    @abstractmethod
    def signal(self, seen: np.ndarray, clip: Clip) -> Any:
        """A number or an array of fixed shape, from a frame's (n, 5) boxes or boolean mask."""

    def fit(self, sent: np.ndarray, truth: np.ndarray, age: int) -> None:
        """Learn from all videos' training periods. It is called before `receive` at each age."""

    def receive(self, sent: np.ndarray, age: int) -> np.ndarray:
        """A guess for each of (pairs, history, ...) updates, oldest first. This one holds."""
        return sent[:, -1]

    @abstractmethod
    def loss(self, guess: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """(pairs,) from the guesses and the true signals, each with a row for each pair."""

    @classmethod
    def default_way(cls) -> str:
        return "output"  # which is the signal

    def update_lags(self, setup: Setup) -> Sequence[int]:
        return range(0, self.history * setup.stride, setup.stride)

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        if type(self.history) is not int or not 1 <= self.history <= MAX_NUMBERS:
            raise InputError(f"history={self.history!r}: expected 1 to {MAX_NUMBERS:,} signals")
        recordings = [self._record(clip, setup) for clip in clips]
        if len(shapes := {part.shape[1:] for each in recordings for part in each.signals}) > 1:
            raise InputError(f"`signal` has to keep one shape, but gave {sorted(shapes)}")
        # Age 0 comes first.
        losses = [np.full((setup.max_age + 1, clip.frames), np.nan) for clip in clips]
        for age in range(setup.max_age + 1):
            lags = setup.stride * np.arange(age + self.history - 1, age - 1, -1)
            frames, sent, truth = zip(*(each.pairs(lags) for each in recordings), strict=True)
            early = np.concatenate([now < c.held_out for now, c in zip(frames, clips, strict=True)])
            self.fit(np.concatenate(sent)[early], np.concatenate(truth)[early], age)
            for table, now, updates, true in zip(losses, frames, sent, truth, strict=True):
                if len(now):
                    table[age, now] = _checked(
                        self.loss(self.receive(updates, age), true), now, age
                    )
        return Measurement(
            {clip.name: table[1:] for clip, table in zip(clips, losses, strict=True)},
            [np.array([_update_bytes(each.sent[0], self.history)]) for each in recordings],
            pooled_mean([table[0] for table in losses]),
        )

    def _record(self, clip: Clip, setup: Setup) -> "_Recording":
        if self.needs == "masks":
            assert clip.masks
            received, masks = clip.masks.received, setup.true_masks(clip)
            sent = truth = self._signals(clip, received.measured, received.mask)
            if masks is not received:
                truth = self._signals(clip, masks.measured, masks.mask)
            return _Recording(sent, received.measured, truth, masks.measured, clip.unbroken)
        assert clip.boxes is not None
        boxes, true = clip.boxes, setup.true_boxes(clip)
        known, labelled = (np.array([b is not None for b in each]) for each in (boxes, true))
        sent = self._signals(clip, known, boxes.__getitem__)
        truth = sent if true is boxes else self._signals(clip, labelled, true.__getitem__)
        return _Recording(sent, known, truth, labelled, clip.unbroken)

    def _signals(self, clip: Clip, known: np.ndarray, read: Callable[[int], Any]) -> np.ndarray:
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
        return everywhere


@dataclass(frozen=True)
class _Recording:
    sent: np.ndarray
    is_sent: np.ndarray
    truth: np.ndarray
    has_truth: np.ndarray
    unbroken: np.ndarray

    @property
    def signals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sent, self.truth

    def pairs(self, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frames that have a truth and a whole update at these lags, and those two."""
        now = np.flatnonzero(self.has_truth & (self.unbroken >= lags[0]))
        now = now[self.is_sent[now[:, None] - lags].all(axis=1)]
        return now, self.sent[now[:, None] - lags], self.truth[now]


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
