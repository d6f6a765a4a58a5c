"""How far guessed boxes are from true ones, from 0 to 100. Two empty frames lose nothing.

Boxes are matched one to one, and with g guessed and t true boxes

    iou = 100·(1 − largest sum of IoUs / max(g, t)),
    f1  = 100·(1 − 2·most pairs with an IoU of at least 0.5 / (g + t)).
"""

from functools import partial

import numpy as np

from pipeline.boxes.frames import FrameBoxes

LOSSES = {"iou": "100 (1 − box IoU)", "f1": "100 (1 − F1)"}
MATCH_IOU = 0.5
_BATCH_OVERLAPS = 4_000_000  # at most, in one call of the kernel, which Ctrl-C cannot interrupt


def pair_losses(
    loss: str, guesses: FrameBoxes, truth: FrameBoxes, sent: np.ndarray, now: np.ndarray
) -> np.ndarray:
    """Score `guesses` in each frame of `sent` against `truth` in that frame of `now`."""
    from pipeline.boxes.assignment import best_sums  # numba is slow to import
    from pipeline.curves.compiled import thread_pool

    guessed, true = guesses.counts(sent), truth.counts(now)
    first, start = guesses.offsets[sent], truth.offsets[now]
    spans = np.c_[first, first + guessed, start, start + true]
    batch = max(_BATCH_OVERLAPS // (guessed * true).max(initial=1), 1)
    threshold = 0.0 if loss == "iou" else MATCH_IOU
    kernel = partial(best_sums, guesses.corners, truth.left_to_right, threshold=threshold)
    # Even one batch goes to a thread: the main one loses Ctrl-C while it compiles a kernel.
    with thread_pool() as pool:
        gained = np.concatenate([*pool.map(kernel, np.split(spans, range(batch, len(now), batch)))])
    possible = np.maximum(guessed, true) if loss == "iou" else (guessed + true) / 2
    return 100 * np.maximum(possible - gained, 0) / np.where(possible, possible, 1)
