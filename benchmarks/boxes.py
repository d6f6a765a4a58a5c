"""`box_curve` on crowded frames, beside NumPy's overlaps and SciPy's assignment for each pair.

    python -m benchmarks.boxes [--json]

The times are CPU seconds, with our kernels compiled beforehand. Every age costs the baseline about
the same for each pair, so it scores a few ages and its time is scaled to all pairs.
"""

import argparse
import time

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.measure import report
from pipeline import box_curve

PICTURE = np.array([1920, 1080])
FRAMES, BOXES, AGES, COMPARED_AGES = 1000, 200, 100, (1, 10, 50, 100)


def crowd() -> np.ndarray:
    """Give the (frames, boxes, 4) corners of boxes, each with its own size, heading and jitter."""
    random = np.random.default_rng(0)
    start, size = random.uniform(0, PICTURE, (BOXES, 2)), random.uniform(30, 90, (BOXES, 2))
    travel = np.arange(FRAMES)[:, None, None] * random.normal(0, 3, (BOXES, 2))
    corners = (start + travel + random.normal(0, 1, travel.shape)) % PICTURE
    return np.concatenate([corners, corners + size], axis=2)


def scipy_loss(old: np.ndarray, new: np.ndarray) -> float:
    shared = np.minimum(old[:, None, 2:], new[:, 2:]) - np.maximum(old[:, None, :2], new[:, :2])
    overlap = shared[..., 0].clip(0) * shared[..., 1].clip(0)
    old_area, new_area = ((boxes[:, 2:] - boxes[:, :2]).prod(axis=1) for boxes in (old, new))
    iou = overlap / (old_area[:, None] + new_area - overlap)
    return float(100 * (1 - iou[linear_sum_assignment(iou, maximize=True)].sum() / len(new)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    arguments, frames = parser.parse_args(), list(crowd())
    box_curve(frames[:50], max_age=2)
    start = time.process_time()
    curve = box_curve(frames, max_age=AGES)
    ours = time.process_time() - start

    start = time.process_time()
    losses = {age: list(map(scipy_loss, frames, frames[age:])) for age in COMPARED_AGES}
    share = sum(map(len, losses.values())) / curve.samples.sum()
    theirs = (time.process_time() - start) / share
    difference = max(abs(np.mean(each) - curve.error[age - 1]) for age, each in losses.items())
    figures = {"seconds": ours, "scipy_seconds": theirs, "speed_up": theirs / ours}
    report(figures | {"largest_difference": float(difference)}, arguments.json)


if __name__ == "__main__":
    main()
