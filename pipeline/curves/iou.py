"""The segmentation loss 100·(1 − IoU(S(t), S(t − δ))), by population counts on packed masks.

|A or B| = |A| + |B| − |A and B|, so each pair costs one count. Two empty masks have IoU 1.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import types
from numba.extending import intrinsic

from pipeline.curves.compiled import cached_kernel, thread_count, thread_pool

CHUNK_FRAMES = 128
# A strip of this many words from every frame of two chunks fits in the L2 cache.
STRIP_WORDS = 256


class MaskRows(Protocol):
    """A video's masks. A slice is (frames, words) uint64, with any spare bits clear."""

    def __len__(self) -> int: ...

    def __getitem__(self, frames: slice, /) -> np.ndarray: ...


class Known(NamedTuple):
    """A boolean for each frame of either side, and the pixels to leave out of each true frame."""

    received: np.ndarray
    truth: np.ndarray
    unknown: MaskRows | None = None


Measured = np.ndarray | Known | None  # None if every frame is


class _Chunk(NamedTuple):
    start: int
    masks: np.ndarray
    areas: np.ndarray
    measured: np.ndarray
    unknown: np.ndarray  # (frames, 0) if every pixel counts


def iou_losses(
    truth: MaskRows, received: MaskRows, max_age: int, stride: int, measured: Measured = None
) -> np.ndarray:
    """(max_age, frames): at [d − 1, t], the loss of received[t − d·stride] against truth[t].

    It is NaN where t < d·stride, and where either frame is not `measured`, which is a boolean for
    each frame, or `Known`. Each frame is read once, and about max_age·stride are held.
    """
    if max_age < 1 or stride < 1:
        raise ValueError(f"max_age and stride must be at least 1, not {max_age} and {stride}")
    return losses_at(truth, received, stride * np.arange(1, max_age + 1), measured)


def fresh_loss(truth: MaskRows, received: MaskRows, measured: Measured = None) -> float:
    """The mean loss at age 0, which is what the feature's precision alone costs."""
    return float(np.nanmean(losses_at(truth, received, np.zeros(1, np.int64), measured)))


def losses_at(truth: MaskRows, received: MaskRows, lags: np.ndarray, known: Measured) -> np.ndarray:
    """Give the (lags, frames) table of `iou_losses` for any rising lags, which count frames."""
    if len(truth) != len(received):
        raise ValueError(f"{len(truth)} true masks cannot be paired with {len(received)} received")
    if not isinstance(known, Known):
        measured = np.ones(len(truth), bool) if known is None else np.array(known, bool)
        if measured.shape != (len(truth),):
            raise ValueError(f"`measured` has shape {measured.shape}, for {len(truth)} masks")
        known = Known(measured, measured)
    losses = np.full((len(lags), len(truth)), np.nan)
    history: deque[_Chunk] = deque()
    with thread_pool() as pool:
        jobs: list[Future[None]] = []
        # The next chunk is read while the threads count this one.
        for new, old in _read_chunks(truth, received, known):
            for job in jobs:
                job.result()
            history.append(old)
            while history[0].start + CHUNK_FRAMES <= new.start - lags[-1]:
                history.popleft()
            jobs = [
                pool.submit(_score, part, tuple(history), lags, losses)
                for part in _split(new, thread_count())
            ]
        for job in jobs:
            job.result()
    return losses


def _read_chunks(
    truth: MaskRows, received: MaskRows, known: Known
) -> Iterator[tuple[_Chunk, _Chunk]]:
    words = set()
    for start in range(0, len(truth), CHUNK_FRAMES):
        new = _read(truth, start, known.truth, known.unknown)
        old = new if received is truth else _read(received, start, known.received)
        words |= {new.masks.shape[1], old.masks.shape[1]}
        if len(words) > 1:
            raise ValueError(f"masks differ in size: {min(words)} and {max(words)} words")
        yield new, old


def _read(
    source: MaskRows, start: int, measured: np.ndarray, unknown: MaskRows | None = None
) -> _Chunk:
    stop = min(start + CHUNK_FRAMES, len(source))
    masks = np.ascontiguousarray(source[start:stop]).view()
    if masks.dtype != np.uint64 or masks.ndim != 2 or len(masks) != stop - start:
        raise ValueError(f"expected {stop - start} rows of uint64, not {masks.shape} {masks.dtype}")
    # Writable and read-only arrays would each compile the kernels.
    masks.flags.writeable = False
    rows = np.arange(len(masks))
    areas = _shared(masks, masks, rows, rows)
    left_out = np.empty((len(masks), 0), np.uint64) if unknown is None else unknown[start:stop]
    return _Chunk(start, masks, areas, measured[start:stop], left_out)


def _split(chunk: _Chunk, parts: int) -> Iterator[_Chunk]:
    size = -(-len(chunk.masks) // parts)
    for first in range(0, len(chunk.masks), size):
        rows = slice(first, first + size)
        yield _Chunk(chunk.start + first, *(part[rows] for part in chunk[1:]))


def _score(new: _Chunk, history: tuple[_Chunk, ...], lags: np.ndarray, losses: np.ndarray) -> None:
    """Fill in the loss of every pair that has its newer frame in `new`."""
    for old in history:
        others = np.arange(len(new.masks))[:, None] + new.start - old.start - lags
        rows, ages = np.nonzero((others >= 0) & (others < len(old.masks)) & new.measured[:, None])
        others = others[rows, ages]
        rows, ages, others = (part[old.measured[others]] for part in (rows, ages, others))
        shared = _shared(new.masks, old.masks, rows, others)
        excused = _shared(new.unknown, old.masks, rows, others) if new.unknown.size else 0
        union = new.areas[rows] + old.areas[others] - shared - excused
        iou = np.divide(shared, union, out=np.ones(len(rows)), where=union > 0)
        losses[ages, new.start + rows] = 100 * (1 - iou)


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@cached_kernel
def _shared(new: np.ndarray, old: np.ndarray, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Count the pixels that each of new[rows] has in common with its partner in old[others]."""
    words, shared = new.shape[1], np.zeros(len(rows), np.int64)
    for strip in range(0, words, STRIP_WORDS):
        # Unsigned indices cannot wrap around, which lets the loop over words be vectorised.
        first, last = np.uint64(strip), np.uint64(min(strip + STRIP_WORDS, words))
        for pair in range(len(rows)):
            row, other, count = rows[pair], others[pair], 0
            for word in range(first, last):
                count += popcount(new[row, word] & old[other, word])
            shared[pair] += count
    return shared
