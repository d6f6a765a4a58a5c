"""A clip's updates beside its truth: what it costs to guess one frame from an earlier one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from pipeline.boxes.frames import BoxesByFrame, FrameBoxes
from pipeline.boxes.losses import pair_losses
from pipeline.boxes.matching import without_ignored
from pipeline.boxes.tracked import velocities_in
from pipeline.features.packing import mask_to_words
from pipeline.features.store import PackedMasks
from pipeline.tasks.clip import Clip

Advance = Callable[[int], object]  # It is told how many more pairs have been scored.
_BATCH_FRAMES = 256
_BATCH_BOXES = 1_000_000  # moved ones
_BATCH_WORDS = 500_000  # of true masks


@dataclass(frozen=True)
class Batch:
    """The objects of some updates."""

    frames: np.ndarray
    boxes: FrameBoxes
    velocities: np.ndarray | None  # (boxes, 2), with NaN for those that are not known
    parts: Sequence[Any]  # what `Pairs.objects` gave for each frame


class Pairs(ABC):
    needs: Literal["masks", "boxes"]
    loss = "iou"

    def __init__(self, clip: Clip, is_sent: np.ndarray, is_true: np.ndarray) -> None:
        self.clip, self.is_sent, self.is_true = clip, is_sent, is_true

    def exist(self, frames: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Flag, in (lags, frames), the updates that have a truth that much later."""
        now = frames + lags[:, None]
        is_inside, now = now < self.clip.frames, np.minimum(now, self.clip.frames - 1)
        is_unbroken = self.clip.unbroken[now] >= lags[:, None]
        return is_inside & is_unbroken & self.is_sent[frames] & self.is_true[now]

    def batches(self, frames: np.ndarray, guesses: int, motion: Any) -> Iterator[Batch]:
        """Split the updates so that their objects fit in memory `guesses` times over.

        `motion` is what `Mover.motion` gives.
        """
        taken, count = [], 0
        for frame in frames.tolist():
            boxes, part = self.objects(frame)
            if isinstance(motion, np.ndarray):
                velocities = motion[part]
            else:
                velocities = None if motion is None else velocities_in(boxes, motion[frame])
            taken.append((frame, boxes, velocities, part))
            count += len(boxes) * guesses
            if count > _BATCH_BOXES or len(taken) == _BATCH_FRAMES or frame == frames[-1]:
                indices, each, moving, parts = zip(*taken, strict=True)
                offsets = np.cumsum([0, *map(len, each)])
                joined = FrameBoxes(np.concatenate(each), offsets, np.ones(len(each), bool))
                velocities = None if motion is None else np.concatenate(moving)
                yield Batch(np.array(indices), joined, velocities, parts)
                taken, count = [], 0

    @abstractmethod
    def update(self, frame: int) -> np.ndarray:
        """Give the mask or boxes that were sent."""

    @abstractmethod
    def objects(self, frame: int) -> tuple[np.ndarray, Any]:
        """Give the (n, 4) boxes of an update's objects, and what else it takes to score them."""

    @abstractmethod
    def held(self, lags: np.ndarray, advance: Advance) -> np.ndarray:
        """Give the (lags, frames) losses of holding, with NaN where there is no pair."""

    @abstractmethod
    def moved(
        self, batch: Batch, moved: np.ndarray, guess: np.ndarray, at: np.ndarray, now: np.ndarray
    ) -> np.ndarray:
        """Score the batch's updates `at`, in the boxes `moved[guess]`, against the frames `now`."""

    @abstractmethod
    def guessed(self, guesses: Iterator[np.ndarray], now: int) -> np.ndarray:
        """Score whole masks, or sets of boxes, against one frame."""


class BoxPairs(Pairs):
    """The truth is the clip's boxes unless given. Then guesses on ignored boxes are left out."""

    def __init__(self, clip: Clip, loss: str, truth: BoxesByFrame | None = None) -> None:
        self.needs, self.loss = "boxes", loss
        self._sent, self._labels = FrameBoxes.of(clip.boxes or []), truth
        self._true = self._sent if truth is None else FrameBoxes.of(truth)
        super().__init__(clip, self._sent.known, self._true.known)

    def update(self, frame: int) -> np.ndarray:
        return np.array((self.clip.boxes or [])[frame])

    def objects(self, frame: int) -> tuple[np.ndarray, slice]:
        return self._sent.corners[self._sent.rows(frame)], self._sent.rows(frame)

    def held(self, lags: np.ndarray, advance: Advance) -> np.ndarray:
        losses = np.full((len(lags), self.clip.frames), np.nan)
        for row, lag in zip(losses, lags, strict=True):
            sent = np.flatnonzero(self.exist(np.arange(self.clip.frames), lag[None]))
            row[sent + lag] = self._score(self._sent, sent, sent + lag)
            advance(len(sent))
        return losses

    def moved(
        self, batch: Batch, moved: np.ndarray, guess: np.ndarray, at: np.ndarray, now: np.ndarray
    ) -> np.ndarray:
        starts = batch.boxes.offsets[:-1] + moved.shape[1] * np.arange(len(moved))[:, None]
        corners = moved.reshape(-1, 4)
        guesses = self._counted(corners, np.append(starts, len(corners)))
        return self._score(guesses, guess * len(batch.frames) + at, now)

    def guessed(self, guesses: Iterator[np.ndarray], now: int) -> np.ndarray:
        boxes = FrameBoxes.of(list(guesses))
        counted = self._counted(boxes.corners, boxes.offsets)
        return self._score(counted, np.arange(len(boxes)), np.full(len(boxes), now))

    def _counted(self, corners: np.ndarray, offsets: np.ndarray) -> FrameBoxes:
        """Leave out the boxes that have left the picture or the region."""
        kept = ~np.isnan(corners[:, 0])
        if self.clip.region:
            kept &= self.clip.region.holds(corners)
        offsets = np.append(0, np.cumsum(kept))[offsets]
        return FrameBoxes(corners[kept], offsets, np.ones(len(offsets) - 1, bool))

    def _score(self, guesses: FrameBoxes, at: np.ndarray, now: np.ndarray) -> np.ndarray:
        if (labels := self._labels) is not None and (ignored := self.clip.ignored) is not None:
            counted = [
                without_ignored(guesses.corners[guesses.rows(each)], labels[t], ignored[t])
                for each, t in zip(at, now, strict=True)
            ]
            guesses, at = FrameBoxes.of(counted), np.arange(len(now))
        return pair_losses(self.loss, guesses, self._true, at, now)


class MaskPairs(Pairs):
    """The truth is the received masks unless given. Its undecided pixels do not count."""

    def __init__(self, clip: Clip, truth: PackedMasks | None = None) -> None:
        assert clip.masks
        self.needs, self._sent, self._size = "masks", clip.masks.received, (clip.height, clip.width)
        self._true = self._sent if truth is None else truth
        inside = clip.region.mask(*self._size) if clip.region else np.ones(self._size, bool)
        self._outside = mask_to_words(~inside)
        super().__init__(clip, self._sent.measured, self._true.measured)

    def update(self, frame: int) -> np.ndarray:
        return self._sent.mask(frame)

    def objects(self, frame: int) -> tuple[np.ndarray, Any]:
        from pipeline.receivers.silhouettes import Silhouettes  # Numba is slow to import.

        objects = Silhouettes.of(self._sent[frame], *self._size)
        return objects.boxes, objects

    def held(self, lags: np.ndarray, advance: Advance) -> np.ndarray:
        from pipeline.curves.iou import Known, losses_at

        known = Known(self.is_sent, self.is_true, self._true.unknown)
        losses = losses_at(self._true, self._sent, lags, known)
        losses[self.clip.unbroken < lags[:, None]] = np.nan
        advance(int(np.count_nonzero(~np.isnan(losses))))
        return losses

    def moved(
        self, batch: Batch, moved: np.ndarray, guess: np.ndarray, at: np.ndarray, now: np.ndarray
    ) -> np.ndarray:
        from pipeline.curves.compiled import thread_pool
        from pipeline.receivers.silhouettes import Silhouettes, drawn_losses

        kernel = partial(drawn_losses, Silhouettes.joined(batch.parts), moved, *self._size)
        order = np.argsort(now, kind="stable")
        frames, rows = np.unique(now[order], return_inverse=True)
        pairs = np.c_[rows, guess[order], batch.boxes.offsets[at[order, None] + (0, 1)]]
        count = min(max(_BATCH_WORDS // len(self._outside), 1), 32)

        def score(first: int) -> np.ndarray:
            part = pairs[slice(*np.searchsorted(rows, (first, first + count)))] - (first, 0, 0, 0)
            return kernel(*self._truth(frames[first : first + count]), part)

        losses = np.empty(len(now))
        with thread_pool() as pool:
            losses[order] = np.concatenate([[], *pool.map(score, range(0, len(frames), count))])
        return losses

    def guessed(self, guesses: Iterator[np.ndarray], now: int) -> np.ndarray:
        ((truth,), (left_out,)), losses = self._truth(np.array([now])), []
        for guess in guesses:
            words = mask_to_words(guess) & ~left_out
            shared, union = (int(np.bitwise_count(w).sum()) for w in (words & truth, words | truth))
            losses.append(100 * (1 - shared / union) if union else 0.0)
        return np.array(losses)

    def _truth(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give these frames' packed masks, and the pixels of each that do not count."""
        truth = np.array([self._true[frame] for frame in frames.tolist()])
        left_out = np.tile(self._outside, (len(frames), 1))
        if self._true.unknown:
            left_out |= np.array([self._true.unknown[frame] for frame in frames.tolist()])
        return truth, left_out


def own_pairs(clip: Clip, needs: str, loss: str) -> Pairs:
    """Pair the clip's updates with its own later ones, which takes no labels."""
    return MaskPairs(clip) if needs == "masks" else BoxPairs(clip, loss)
