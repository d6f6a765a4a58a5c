"""A mask as its connected objects, which can be drawn again in other boxes.

An object is kept as the runs of pixels in each of its rows. Drawing stretches those runs onto
packed bits and counts the overlap as it goes, so its cost follows the objects' heights and not the
frame's area.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pipeline.curves.compiled import cached_kernel
from pipeline.curves.iou import popcount
from pipeline.features.packing import mask_to_words, words_per_mask, words_to_mask

_ONE, _ALL = np.uint64(1), ~np.uint64(0)


class Silhouettes(NamedTuple):
    boxes: np.ndarray  # (objects, 4) left, top, right and bottom, as pixels' edges
    runs: np.ndarray  # (runs, 4) each as a box that is one pixel high, object by object
    offsets: np.ndarray  # (objects + 1,) where each object's runs start

    @classmethod
    def of(cls, words: np.ndarray, height: int, width: int) -> Self:
        """Find the objects of a packed mask. Pixels that touch at a corner are connected."""
        runs = _runs(np.array(words, np.uint64), height, width)
        roots = _first_runs(runs)
        order = np.argsort(roots, kind="stable")
        runs, starts = runs[order], np.flatnonzero(roots[order] == order)
        low = np.minimum.reduceat(runs[:, :2], starts)
        high = np.maximum.reduceat(runs[:, 2:], starts)
        return cls(np.hstack([low, high], dtype=float), runs, np.append(starts, len(runs)))

    @classmethod
    def of_mask(cls, mask: np.ndarray) -> Self:
        return cls.of(mask_to_words(mask), *mask.shape)

    @classmethod
    def joined(cls, parts: Sequence["Silhouettes"]) -> Self:
        boxes, runs, offsets = zip(*parts, strict=True)
        counts = np.concatenate([[0], *map(np.diff, offsets)])
        return cls(np.concatenate(boxes), np.concatenate(runs), counts.cumsum())

    def drawn(self, boxes: np.ndarray, height: int, width: int) -> np.ndarray:
        """Give the (height, width) mask with each object stretched to its row of `boxes`."""
        canvas, nothing = np.zeros((2, words_per_mask(height, width)), np.uint64)
        moved = np.array(boxes, float, order="C")
        _draw(self, moved, 0, len(boxes), height, width, canvas, nothing)
        return words_to_mask(canvas, height, width)


@cached_kernel
def _runs(words: np.ndarray, height: int, width: int) -> np.ndarray:
    """Give the (runs, 4) left, top, right and bottom of each, in reading order."""
    changes, carry = 0, np.uint64(0)
    for word in words:
        changes += popcount(word ^ (word << _ONE | carry))
        carry = word >> np.uint64(63)
    runs, count = np.empty((changes // 2 + height + 1, 4), np.int32), 0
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
                runs[count, 0], runs[count, 1] = max(start - row * width, 0), row
                runs[count, 2], runs[count, 3] = min(place - row * width, width), row + 1
                count += 1
            start = -1
    return runs[:count]


@cached_kernel
def _first_runs(runs: np.ndarray) -> np.ndarray:
    """Give the first run of each run's object, by union-find."""
    parent, above = np.arange(len(runs)), 0
    for run in range(len(runs)):
        start, row, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        while runs[above, 1] < row - 1 or (runs[above, 1] < row and runs[above, 2] < start):
            above += 1
        other = above
        while runs[other, 1] < row and runs[other, 0] <= stop:
            first, second = other, run
            while parent[first] != first:
                parent[first] = parent[parent[first]]
                first = parent[first]
            while parent[second] != second:
                second = parent[second]
            parent[max(first, second)] = min(first, second)
            other += 1
    for run in range(len(runs)):
        parent[run] = parent[parent[run]]
    return parent


@cached_kernel
def _draw(
    objects: Silhouettes,
    moved: np.ndarray,
    first: int,
    last: int,
    height: int,
    width: int,
    canvas: np.ndarray,
    truth: np.ndarray,
) -> tuple[int, int]:
    """Draw the objects `first` to `last`. Count the new pixels, and the true ones of those."""
    boxes, runs, offsets = objects
    area = shared = 0
    for at in range(first, last):
        left, top, right, bottom = moved[at, 0], moved[at, 1], moved[at, 2], moved[at, 3]
        if not (max(left, 0) < min(right, width) and max(top, 0) < min(bottom, height)):
            continue
        across = (right - left) / (boxes[at, 2] - boxes[at, 0])
        down = (bottom - top) / (boxes[at, 3] - boxes[at, 1])
        # An edge at x goes to ⌊x0 + across·x⌋, which is the nearest edge of a pixel.
        x0, y0 = left + 0.5 - across * boxes[at, 0], top + 0.5 - down * boxes[at, 1]
        # Unsigned indices spare the test for negative ones.
        for run in range(np.uint64(offsets[at]), np.uint64(offsets[at + 1])):
            start = max(int(x0 + across * runs[run, 0]), 0)
            stop = min(int(x0 + across * runs[run, 2]), width)
            if start >= stop:
                continue
            first_row, last_row = int(y0 + down * runs[run, 1]), int(y0 + down * runs[run, 3])
            for y in range(max(first_row, 0), min(last_row, height)):
                low, high = y * width + start, y * width + stop - 1
                word, final = np.uint64(low >> 6), np.uint64(high >> 6)
                bits = _ALL << np.uint64(low & 63)
                while word <= final:
                    if word == final:
                        bits &= _ALL >> np.uint64(63 - (high & 63))
                    bits &= ~canvas[word]
                    canvas[word] |= bits
                    area += popcount(bits)
                    shared += popcount(bits & truth[word])
                    word, bits = word + _ONE, _ALL
    return area, shared


@cached_kernel
def drawn_losses(
    objects: Silhouettes,
    moved: np.ndarray,
    height: int,
    width: int,
    truth: np.ndarray,
    left_out: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """Give 100·(1 − IoU) for each pair, with the objects in one of (guesses, objects, 4) `moved`.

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
        guess, first, last = moved[pairs[at, 1]], pairs[at, 2], pairs[at, 3]
        area, shared = _draw(objects, guess, first, last, height, width, canvas, truth[frame])
        union = area + true_area - shared
        if union:
            losses[at] = 100 * (1 - shared / union)
    return losses
