"""The best one-to-one matching of two frames' boxes, as kernels that see only overlapping pairs.

A box overlaps few others, so a sweep along x lists those pairs, and the Hungarian method runs on
that sparse graph. It keeps a profit u ≥ 0 for each row and a price v ≥ 0 for each column, with
u + v ≥ worth on every pair and equality on matched ones. Each new row takes the path of least
slack, which ends at a free column, or at a row that gives up its match as its profit reaches 0.
"""

import numpy as np

from pipeline.curves.compiled import cached_kernel


@cached_kernel
def best_sums(
    guessed: np.ndarray, true: np.ndarray, spans: np.ndarray, threshold: float
) -> np.ndarray:
    """Give the worth of the best matching for each row of `spans`.

    That row gives a start and a stop in `guessed`, then in `true`, whose boxes in a span are
    sorted by their left side. A pair is worth its IoU or, with a `threshold`, 1 if it reaches that.
    """
    rows = columns = 0
    for first, last, start, stop in spans:
        rows, columns = max(rows, last - first), max(columns, stop - start)
    starts = np.empty(rows + 1, np.int64)
    column, worth = np.empty(rows * columns + 1, np.int64), np.empty(rows * columns)
    sums = np.empty(len(spans))
    for index in range(len(spans)):
        first, last, start, stop = spans[index]
        _list_pairs(guessed[first:last], true[start:stop], threshold, starts, column, worth)
        sums[index] = _best_sum(last - first, stop - start, starts, column, worth)
    return sums


@cached_kernel
def _list_pairs(
    guessed: np.ndarray,
    true: np.ndarray,
    threshold: float,
    starts: np.ndarray,
    column: np.ndarray,
    worth: np.ndarray,
) -> None:
    """Fill the last three arrays. A row's pairs are at starts[row]:starts[row + 1]."""
    reach, furthest = np.empty(len(true)), -np.inf
    for j in range(len(true)):
        furthest = reach[j] = max(furthest, true[j, 2])
    count = starts[0] = 0
    for row in range(len(guessed)):
        left, top = guessed[row, 0], guessed[row, 1]
        right, bottom = guessed[row, 2], guessed[row, 3]
        # The first box that reaches past `left`, and then those that may overlap. Neither loop
        # branches on what it finds, as the processor could not predict it.
        j, rest = 0, len(true)
        while rest > 1:
            j += (rest // 2) * (reach[j + rest // 2 - 1] <= left)
            rest -= rest // 2
        near = count
        while j < len(true) and true[j, 0] < right:
            column[near] = j
            near += (true[j, 2] > left) & (true[j, 1] < bottom) & (true[j, 3] > top)
            j += 1
        for at in range(count, near):
            j = column[at]
            x0, y0, x1, y1 = true[j, 0], true[j, 1], true[j, 2], true[j, 3]
            width, height = min(right, x1) - max(left, x0), min(bottom, y1) - max(top, y0)
            shared = max(width, 0.0) * max(height, 0.0)
            if shared > 0:
                iou = shared / ((right - left) * (bottom - top) + (x1 - x0) * (y1 - y0) - shared)
                column[count], worth[count] = j, 1.0 if threshold else iou
                count += iou >= threshold
        starts[row + 1] = count


@cached_kernel
def _best_sum(
    rows: int, columns: int, starts: np.ndarray, column: np.ndarray, worth: np.ndarray
) -> float:
    profit, price, distance = np.empty(rows), np.empty(columns), np.empty(columns)
    owner, queue = np.empty(columns, np.int64), np.empty(columns, np.int64)
    # For each column the row and the pair that lead to it, and for each row its matched pair.
    via_row, via_pair = np.empty(columns, np.int64), np.empty(columns, np.int64)
    matched = np.empty(rows, np.int64)
    for j in range(columns):
        price[j], distance[j], owner[j] = 0.0, np.inf, -1
    settled_at = np.empty(columns)

    for root in range(rows):
        profit[root], matched[root] = 0.0, -1
        row, reached, quitter, end = root, 0.0, root, 0.0
        settled = queued = 0
        free = -1
        while True:
            for pair in range(starts[row], starts[row + 1]):
                j = column[pair]
                slack = reached + profit[row] + price[j] - worth[pair]
                if slack < distance[j]:
                    if distance[j] == np.inf:
                        queue[queued] = j
                        queued += 1
                    distance[j], via_row[j], via_pair[j] = slack, row, pair
            nearest, least = -1, end
            for at in range(settled, queued):
                j = queue[at]
                if distance[j] < least or (distance[j] == least and owner[j] < 0):
                    nearest, least = at, distance[j]
            if nearest < 0:
                break
            j = queue[nearest]
            if owner[j] < 0:
                free, end = j, least
                break
            queue[nearest], queue[settled] = queue[settled], j
            settled_at[j], distance[j] = least, -np.inf
            settled += 1
            row, reached = owner[j], least
            if reached + profit[row] < end:
                quitter, end = row, reached + profit[row]

        profit[root] = -end
        for at in range(queued):
            j = queue[at]
            distance[j] = np.inf
            if at < settled:
                price[j] += end - settled_at[j]
                profit[owner[j]] -= end - settled_at[j]
        if free < 0 and quitter != root:
            free, matched[quitter] = column[matched[quitter]], -1
        while free >= 0:
            row = owner[free] = via_row[free]
            before, matched[row] = matched[row], via_pair[free]
            free = column[before] if before >= 0 else -1

    total = 0.0
    for kept in matched:
        if kept >= 0:
            total += worth[kept]
    return total
