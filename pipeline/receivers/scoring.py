"""A receiver's table of losses on one camera, with no pair scored by a receiver fitted to it.

The frames before the held-out period are cut into blocks. Each block is scored by a receiver that
was fitted to the other blocks, and the held-out frames by one that was fitted to all the blocks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pipeline.boxes.tracked import Tracked
from pipeline.errors import InputError
from pipeline.features.store import PackedMasks
from pipeline.imports import is_ours
from pipeline.models import plugin
from pipeline.progress import progress
from pipeline.receivers.base import Hold, Receiver, checked_update
from pipeline.receivers.forecast import Forecaster
from pipeline.receivers.pairs import Pairs
from pipeline.receivers.spec import ReceiverSpec
from pipeline.tasks.clip import Clip

BLOCKS = 5
Cells = tuple[np.ndarray, np.ndarray | int, np.ndarray]  # rows and columns of a table, and losses


def cross_fitted(spec: ReceiverSpec, pairs: Pairs, lags: np.ndarray) -> tuple[np.ndarray, Receiver]:
    """Give the (lags, frames) losses, NaN for no pair, and the receiver of the held-out frames."""
    build = partial(spec.build, pairs.needs, pairs.loss, lags.tolist())
    clip, final = pairs.clip, build()
    # A forecast fits one number for each age, and is scored on its training period as well.
    is_fitted_once = isinstance(final, Forecaster) or type(final).fit is Receiver.fit
    bounds = [] if is_fitted_once else [clip.held_out * at // BLOCKS for at in range(BLOCKS + 1)]
    scorers = {range(*block): build() for block in pairwise(bounds) if block[0] < block[1]}
    with progress(f"Fitting a receiver to {clip.name}", len(scorers) + 1, "fit") as bar:
        for hidden, receiver in (*scorers.items(), (range(0), final)):
            if hidden:
                receiver.gets_speeds = clip.motion is not None
            receiver.fit(learnable(clip, hidden))
            bar.update()
    scorers[range(0 if is_fitted_once else clip.held_out, clip.frames)] = final

    frames = np.arange(clip.frames)
    total = sum(int(pairs.exist(frames, lag[None]).sum()) for lag in lags)
    with progress(f"Scoring {clip.name}", total, "pair") as bar:
        if type(final) is Hold:
            return pairs.held(lags, bar.update), final
        losses = np.full((len(lags), clip.frames), np.nan)
        for scored, receiver in scorers.items():
            # Ours are all a `Mover`. A user's class means its `predict` to be called.
            cells = moved_cells if is_ours(spec.kind.__module__) else _guessed_cells
            for rows, now, found in cells(receiver, pairs, lags, scored):
                losses[rows, now] = found
                bar.update(len(rows))
    return losses, final


def moved_cells(receiver: Any, pairs: Pairs, lags: np.ndarray, scored: range) -> Iterator[Cells]:
    """Score a `Mover` on the frames `scored`, many updates at a time."""
    updates = np.arange(max(scored.start - lags[-1], 0), scored.stop)
    motion = receiver.motion(pairs.clip)
    for batch in pairs.batches(updates[pairs.is_sent[updates]], len(lags), motion):
        now = batch.frames + lags[:, None]
        wanted = pairs.exist(batch.frames, lags) & (scored.start <= now) & (now < scored.stop)
        rows, at = np.nonzero(wanted)
        boxes = receiver.move(batch.boxes.corners, batch.velocities, lags.astype(float))
        yield rows, now[wanted], pairs.moved(batch, boxes, rows, at, now[wanted])


def _guessed_cells(
    receiver: Receiver, pairs: Pairs, lags: np.ndarray, scored: range
) -> Iterator[Cells]:
    """Score any receiver on the frames `scored`, with a call of `predict` for each pair."""
    for now in (frame for frame in scored if pairs.is_true[frame]):
        rows = np.flatnonzero(lags <= pairs.clip.unbroken[now])
        if len(rows := rows[pairs.is_sent[now - lags[rows]]]):
            guesses = (_guess(receiver, pairs, now, lag) for lag in lags[rows].tolist())
            yield rows, now, pairs.guessed(guesses, now)


def _guess(receiver: Receiver, pairs: Pairs, now: int, lag: int) -> np.ndarray:
    value, motion = pairs.update(now - lag), pairs.clip.motion if receiver.uses_speeds else None
    update = value if motion is None else Tracked(value, np.array(motion[now - lag]))
    guess = receiver.predict(update, lag)
    try:
        guess = checked_update(guess, receiver.needs)
        if receiver.needs == "masks" and guess.shape != value.shape:
            raise InputError(f"the mask has the shape {guess.shape}, not {value.shape}")
    except InputError as error:
        file = plugin.source_file(type(receiver))
        raise InputError(
            f"{file.name if file else type(receiver).__name__}: `predict` gave something wrong "
            f"at age {lag} in frame {now:,} of {pairs.clip.name}: {error}"
        ) from None
    return guess


def learnable(clip: Clip, hidden: range) -> Clip:
    """Give the clip up to its held-out period, without labels, and with holes at `hidden`."""
    frames = clip.held_out
    is_shown = np.ones(frames, bool)
    is_shown[hidden.start : hidden.stop] = False
    boxes = masks = None
    if clip.boxes is not None:
        shown = zip(clip.boxes, is_shown, strict=False)
        boxes = [np.array(each) if flag and each is not None else None for each, flag in shown]
    if clip.masks:
        seen = _Shown(clip.masks.received, is_shown)
        sizes = clip.masks.feature_bytes[:frames] * is_shown
        masks = replace(clip.masks, frames=frames, truth=seen, received=seen, feature_bytes=sizes)
    breaks = tuple(frame for frame in clip.breaks if frame < frames)
    size = clip.height, clip.width
    return Clip(clip.name, frames, *size, frames, breaks, masks, boxes, region=clip.region)


class _Shown(PackedMasks):
    """The flagged ones of the first masks. The others read as blank, and are not `measured`."""

    def __init__(self, masks: PackedMasks, is_shown: np.ndarray) -> None:
        self._whole, self._size = masks, masks._size
        self.shape = (len(is_shown), masks.shape[1])
        self.measured = masks.measured[: len(is_shown)] & is_shown

    def _read(self, positions: range, words: np.ndarray) -> None:
        for row, position in zip(words, positions, strict=True):
            if self.measured[position]:
                row[:] = self._whole[position]
