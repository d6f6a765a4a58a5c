"""Overlap between two sets of boxes, and matching them one to one."""

from dataclasses import dataclass

import numpy as np


def box_iou(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give (..., m, n) IoUs of (..., m, 4+) and (..., n, 4+) boxes, or 0 if one has no area."""
    a = np.asarray(first, np.float64)[..., :, None, :]
    b = np.asarray(second, np.float64)[..., None, :, :]
    shared = shared_area(a, b)
    union = box_area(a) + box_area(b) - shared
    return np.divide(shared, union, out=np.zeros_like(shared), where=shared > 0)


def shared_area(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    width = np.minimum(a[..., 2], b[..., 2]) - np.maximum(a[..., 0], b[..., 0])
    height = np.minimum(a[..., 3], b[..., 3]) - np.maximum(a[..., 1], b[..., 1])
    return np.maximum(width, 0) * np.maximum(height, 0)


def box_area(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., 2] - boxes[..., 0]) * (boxes[..., 3] - boxes[..., 1])


def match(overlaps: np.ndarray, threshold: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows and columns of the most pairs that reach `threshold`. Overlap breaks ties."""
    from scipy.optimize import linear_sum_assignment

    allowed = overlaps >= threshold
    # One more pair is worth more than all the overlaps together.
    worth = np.where(allowed, min(overlaps.shape) + overlaps, 0)
    rows, columns = linear_sum_assignment(worth, maximize=True)
    kept = allowed[rows, columns]
    return rows[kept], columns[kept]


@dataclass(frozen=True)
class BoxMatches:
    """`hit` and `false` flag the found boxes, and `missed` the labels. The rest are excused."""

    hit: np.ndarray
    false: np.ndarray
    missed: np.ndarray


def compare(
    found: np.ndarray,
    labelled: np.ndarray,
    ignored: np.ndarray | None = None,
    threshold: float = 0.5,
) -> BoxMatches:
    """Compare one frame's boxes with its labels.

    `ignored` is (n, 5), with 1 in the last column for a crowd. As in COCO, labels are matched
    first. Then a flagged object excuses one box, and a crowd all that lie mostly inside it.
    """
    rows, columns = match(box_iou(found, labelled), threshold)
    hit, missed = np.zeros(len(found), bool), np.ones(len(labelled), bool)
    hit[rows], missed[columns] = True, False
    false = ~hit
    if ignored is not None and len(ignored):
        is_crowd = ignored[:, 4] > 0
        inside = shared_area(found[:, None], ignored[is_crowd])
        false &= ~((inside > 0) & (inside >= threshold * box_area(found)[:, None])).any(axis=1)
        spare = np.flatnonzero(false)
        false[spare[match(box_iou(found[spare], ignored[~is_crowd]), threshold)[0]]] = False
    return BoxMatches(hit, false, missed)


def without_ignored(
    found: np.ndarray, labelled: np.ndarray, ignored: np.ndarray | None
) -> np.ndarray:
    """Keep the found boxes that count as a hit or as a false alarm."""
    if ignored is None or not len(ignored):
        return found
    comparison = compare(found, labelled, ignored)
    return found[comparison.hit | comparison.false]
