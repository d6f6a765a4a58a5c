"""A mask as its connected objects, which can be drawn again in other boxes.

An object is kept as the runs of pixels in each of its rows. Drawing stretches those runs onto
packed bits and counts the overlap as it goes, so its cost follows the objects' heights and not the
frame's area.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pipeline.curves.compiled import cached_kernel
from pipeline.curves.iou import popcount
from pipeline.features.packing import mask_to_words, words_per_mask, words_to_mask

_ONE, _ALL = np.uint64(1), ~np.uint64(0)


class Silhouettes(NamedTuple):
    boxes: np.ndarray  # (objects, 4) left, top, right and bottom, as pixels' edges
    first_row: np.ndarray  # (objects,) its top row's place in `rows`
    rows: np.ndarray  # (rows + 1,) where the runs of each row of each object start
    runs: np.ndarray  # (runs, 2) start and stop, from the left of the object's box

    @classmethod
    def of(cls, words: np.ndarray, height: int, width: int) -> Self:
        """The objects of a packed mask. Pixels that touch at a corner are connected."""
        runs = _runs(np.array(words, np.uint64), height, width)
        return cls(*_gather(runs, _label(runs)))

    @classmethod
    def of_mask(cls, mask: np.ndarray) -> Self:
        return cls.of(mask_to_words(mask), *mask.shape)

    @classmethod
    def joined(cls, parts: Sequence["Silhouettes"]) -> Self:
        rows = np.cumsum([0, *(len(part.rows) for part in parts)])
        runs = np.cumsum([0, *(len(part.runs) for part in parts)])
        return cls(
            np.concatenate([part.boxes for part in parts]),
            np.concatenate([part.first_row + at for part, at in zip(parts, rows, strict=False)]),
            np.concatenate([part.rows + at for part, at in zip(parts, runs, strict=False)]),
            np.concatenate([part.runs for part in parts]),
        )

    def drawn(self, boxes: np.ndarray, height: int, width: int) -> np.ndarray:
        """The (height, width) mask with each object stretched to its row of (objects, 4) boxes."""
        canvas = np.zeros(words_per_mask(height, width), np.uint64)
        _draw(
            *self,
            np.array(boxes, float, order="C"),
            0,
            len(boxes),
            height,
            width,
            canvas,
            canvas.copy(),
        )
        return words_to_mask(canvas, height, width)


@cached_kernel
def _runs(words: np.ndarray, height: int, width: int) -> np.ndarray:
    """(runs, 3): the row, start and stop of each, in reading order."""
    changes, carry = 0, np.uint64(0)
    for word in words:
        changes += popcount(word ^ (word << _ONE | carry))
        carry = word >> np.uint64(63)
    runs, count = np.empty((changes // 2 + height + 1, 3), np.int64), 0
    start, carry = -1, np.uint64(0)
    for at in range(len(words) + 1):
        word = words[at] if at < len(words) else np.uint64(0)
        edges, carry = word ^ (word << _ONE | carry), word >> np.uint64(63)
        while edges:
            place = 64 * at + popcount((edges - _ONE) & ~edges)
            edges &= edges - _ONE
            if start < 0:
                start = place
                continue
            for row in range(start // width, (place - 1) // width + 1):
                runs[count, 0], runs[count, 1] = row, max(start - row * width, 0)
                runs[count, 2], count = min(place - row * width, width), count + 1
            start = -1
    return runs[:count]


@cached_kernel
def _label(runs: np.ndarray) -> np.ndarray:
    """Each run's object, numbered in reading order, by union-find."""
    parent, above = np.arange(len(runs)), 0
    for run in range(len(runs)):
        row, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        while runs[above, 0] < row - 1 or (runs[above, 0] < row and runs[above, 2] < start):
            above += 1
        other = above
        while runs[other, 0] < row and runs[other, 1] <= stop:
            first, second = other, run
            while parent[first] != first:
                parent[first] = parent[parent[first]]
                first = parent[first]
            while parent[second] != second:
                second = parent[second]
            parent[max(first, second)] = min(first, second)
            other += 1
    labels, count = np.empty_like(parent), 0
    for run in range(len(runs)):
        is_first = parent[run] == run
        labels[run] = count if is_first else labels[parent[run]]
        count += is_first
    return labels


@cached_kernel
def _gather(
    runs: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count = labels.max() + 1 if len(labels) else 0
    boxes = np.zeros((count, 4))
    boxes[:, :2] = np.inf
    for run, at in enumerate(labels):
        boxes[at, 0], boxes[at, 1] = (
            min(boxes[at, 0], runs[run, 1]),
            min(boxes[at, 1], runs[run, 0]),
        )
        boxes[at, 2], boxes[at, 3] = max(boxes[at, 2], runs[run, 2]), runs[run, 0] + 1
    first_row, total = np.empty(count, np.int64), 0
    for at in range(count):
        first_row[at], total = total, total + int(boxes[at, 3] - boxes[at, 1])
    # A counting sort by object and row.
    rows = np.zeros(total + 2, np.int64)
    for run, at in enumerate(labels):
        rows[first_row[at] + runs[run, 0] - int(boxes[at, 1]) + 2] += 1
    for row in range(total + 1):
        rows[row + 1] += rows[row]
    ordered = np.empty((len(runs), 2), np.float32)
    for run, at in enumerate(labels):
        row = first_row[at] + runs[run, 0] - int(boxes[at, 1]) + 1
        ordered[rows[row], 0] = runs[run, 1] - boxes[at, 0]
        ordered[rows[row], 1] = runs[run, 2] - boxes[at, 0]
        rows[row] += 1
    return boxes, first_row, rows[:-1], ordered


@cached_kernel
def _draw(
    boxes: np.ndarray,
    first_row: np.ndarray,
    rows: np.ndarray,
    runs: np.ndarray,
    moved: np.ndarray,
    first: int,
    last: int,
    height: int,
    width: int,
    canvas: np.ndarray,
    truth: np.ndarray,
) -> tuple[int, int]:
    """Draw the objects `first` to `last`. Count the new pixels, and the true ones of those."""
    area = shared = 0
    for at in range(first, last):
        left, top, right, bottom = moved[at, 0], moved[at, 1], moved[at, 2], moved[at, 3]
        if not (max(left, 0) < min(right, width) and max(top, 0) < min(bottom, height)):
            continue
        tall = int(boxes[at, 3] - boxes[at, 1])
        across, down = (right - left) / (boxes[at, 2] - boxes[at, 0]), tall / (bottom - top)
        for y in range(math.ceil(max(top - 0.5, 0)), math.ceil(min(bottom - 0.5, height))):
            # Unsigned indices spare the test for negative ones.
            row = np.uint64(first_row[at] + min(int((y + 0.5 - top) * down), tall - 1))
            for run in range(np.uint64(rows[row]), np.uint64(rows[row + _ONE])):
                start = int(max(left + 0.5 + across * runs[run, 0], 0.0))
                stop = int(min(left + 0.5 + across * runs[run, 1], width))
                if start >= stop:
                    continue
                start, stop = y * width + start, y * width + stop - 1
                word, final = np.uint64(start >> 6), np.uint64(stop >> 6)
                bits = _ALL << np.uint64(start & 63)
                while word <= final:
                    if word == final:
                        bits &= _ALL >> np.uint64(63 - (stop & 63))
                    bits &= ~canvas[word]
                    canvas[word] |= bits
                    area += popcount(bits)
                    shared += popcount(bits & truth[word])
                    word, bits = word + _ONE, _ALL
    return area, shared


@cached_kernel
def drawn_losses(
    boxes: np.ndarray,
    first_row: np.ndarray,
    rows: np.ndarray,
    runs: np.ndarray,
    moved: np.ndarray,
    height: int,
    width: int,
    truth: np.ndarray,
    left_out: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """100·(1 − IoU) for each pair, with the objects in one of (guesses, objects, 4) `moved` boxes.

    A pair is a row of `truth`, a guess, and the first and last objects; they are sorted by the
    first. `left_out` has the pixels that do not count in each row of `truth`.
    """
    losses, canvas = np.zeros(len(pairs)), np.empty(truth.shape[1], np.uint64)
    frame, true_area = -1, 0
    for at in range(len(pairs)):
        if pairs[at, 0] != frame:
            frame, true_area = pairs[at, 0], 0
            for word in truth[frame]:
                true_area += popcount(word)
        blank = left_out[frame]
        for word in range(len(canvas)):
            canvas[word] = blank[word]
        area, shared = _draw(
            boxes, first_row, rows, runs, moved[pairs[at, 1]], pairs[at, 2], pairs[at, 3],
            height, width, canvas, truth[frame],
        )  # fmt: skip
        union = area + true_area - shared
        if union:
            losses[at] = 100 * (1 - shared / union)
    return losses
