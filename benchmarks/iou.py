"""The IoU table on packed masks, against a NumPy loop over boolean ones."""

import argparse

import numpy as np

from benchmarks.measure import report, timed
from pipeline.curves.compiled import thread_count
from pipeline.curves.iou import iou_losses

HEIGHT, WIDTH = 480, 640
MAX_AGE, STRIDE = 100, 2


def drifting_masks(frames: int) -> np.ndarray:
    """Patches that cover a third of the frame and move a pixel a frame."""
    patches = np.random.default_rng(0).random((HEIGHT // 20, WIDTH // 20)) < 1 / 3
    scene = patches.repeat(20, axis=0).repeat(20, axis=1)
    return np.stack([np.roll(scene, frame, axis=1) for frame in range(frames)])


def numpy_losses(truth: np.ndarray, received: np.ndarray, max_age: int, stride: int) -> np.ndarray:
    """`iou_losses` for boolean masks. It uses count_nonzero, which is much faster than sum."""
    losses = np.full((max_age, len(truth)), np.nan)
    for frame, new in enumerate(truth):
        for age in range(1, min(max_age, frame // stride) + 1):
            old = received[frame - age * stride]
            union = np.count_nonzero(new | old)
            iou = np.count_nonzero(new & old) / union if union else 1.0
            losses[age - 1, frame] = 100 * (1 - iou)
    return losses


def pack(masks: np.ndarray) -> np.ndarray:
    packed = np.packbits(masks.reshape(len(masks), -1), axis=1)
    return np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    masks = drifting_masks(arguments.frames)
    pack_seconds, packed = timed(lambda: pack(masks))
    baseline, expected = timed(lambda: numpy_losses(masks, masks, MAX_AGE, STRIDE), repeats=2)
    # The best of several runs leaves out compiling.
    seconds, losses = timed(lambda: iou_losses(packed, packed, MAX_AGE, STRIDE), repeats=5)
    results = {
        "frames": arguments.frames,
        "pairs": int(np.isfinite(expected).sum()),
        "threads": thread_count(),
        "numpy_seconds": baseline,
        "popcount_seconds": seconds,
        "speedup": baseline / seconds,
        "speedup_with_packing": baseline / (seconds + pack_seconds),
        "identical": bool(np.array_equal(losses, expected, equal_nan=True)),
    }
    report(results, arguments.json)
    if not results["identical"]:
        raise SystemExit("the two tables differ")


if __name__ == "__main__":
    main()
