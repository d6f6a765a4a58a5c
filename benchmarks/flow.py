"""The table of losses of `flow`, against a loop of cv2.remap and countNonZero; and its fitting."""

import argparse
import tracemalloc

import numpy as np

from benchmarks.measure import report, timed
from pipeline.features.packing import pack_union
from pipeline.features.store import VideoMasks
from pipeline.opencv import import_cv2
from pipeline.receivers.flow import STRETCH_FRAMES, STRETCHES, Flow
from pipeline.receivers.pairs import MaskPairs
from pipeline.receivers.scoring import BLOCKS, learnable, moved_cells
from pipeline.study.masks import InMemory
from pipeline.tasks import Clip

cv2 = import_cv2()
HEIGHT, WIDTH, AGES = 480, 640, 100
SPEEDS = (1.0, 1.5, 2.0, -1.0, -1.5, -2.0)  # of the lanes, in pixels a frame
LANE, LOOP, CARS = 80, 720, 5  # A lane's height and length in pixels, and the cars on it.


def road(frames: int) -> np.ndarray:
    """Give (frames, height, width) masks of 0 and 1, each with about 28 cars of 40×24 pixels."""
    starts = np.random.default_rng(0).uniform(0, 60, (len(SPEEDS), CARS))
    starts += np.arange(CARS) * LOOP / CARS
    masks = np.zeros((frames, HEIGHT, WIDTH), np.uint8)
    for frame, mask in enumerate(masks):
        for lane, speed in enumerate(SPEEDS):
            for x in (starts[lane] + speed * frame) % LOOP - 40:
                cv2.ellipse(mask, (round(x), LANE * lane + 40), (20, 12), 0, 0, 360, 1, cv2.FILLED)
    return masks


def clip_of(records: list[bytes]) -> Clip:
    masks, size = InMemory(records, HEIGHT, WIDTH), (len(records), HEIGHT, WIDTH)
    video = VideoMasks("road", *size, 10.0, 0, 1, masks, masks, np.ones(len(records), int))
    return Clip("road", *size, round(0.8 * len(records)), masks=video)


def fitted(clip: Clip, hidden: range = range(0)) -> Flow:
    flow = Flow()
    flow.needs, flow.ages = "masks", range(1, AGES + 1)
    flow.gets_speeds = False if hidden else None
    flow.fit(learnable(clip, hidden))
    return flow


def fit_as_a_study_does(clip: Clip) -> Flow:
    size = clip.held_out // BLOCKS
    for block in range(BLOCKS):
        fitted(clip, range(block * size, (block + 1) * size))
    return fitted(clip)


def table(flow: Flow, clip: Clip) -> np.ndarray:
    losses, lags = np.full((AGES, clip.frames), np.nan), np.arange(1, AGES + 1)
    for rows, now, found in moved_cells(flow, MaskPairs(clip), lags, range(clip.frames)):
        losses[rows, now] = found
    return losses


def remapped(masks: np.ndarray, ages: range) -> np.ndarray:
    """The baseline is given the true flow, and makes each age's map once, in fixed point."""
    y, x = np.indices((HEIGHT, WIDTH), np.float32)
    speeds, losses = np.repeat(SPEEDS, LANE).astype(np.float32)[:, None], []
    areas = [cv2.countNonZero(mask) for mask in masks]
    for age in ages:
        source, _ = cv2.convertMaps(x - age * speeds, y, cv2.CV_16SC2, nninterpolation=True)
        row = []
        for old, new, area in zip(masks, masks[age:], areas[age:], strict=False):
            guess = cv2.remap(old, source, None, cv2.INTER_NEAREST)
            shared = cv2.countNonZero(guess & new)
            row.append(100 * (1 - shared / (cv2.countNonZero(guess) + area - shared)))
        losses.append(np.mean(row))
    return np.array(losses)


def peak_megabytes(clip: Clip) -> float:
    tracemalloc.start()
    fitted(clip)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    masks = road(arguments.frames)
    records = [pack_union(mask[None].view(bool)) for mask in masks]
    clip, short = clip_of(records), clip_of(records[:150])
    table(fitted(short), short)  # compiles
    fitting, flow = timed(lambda: fit_as_a_study_does(clip))
    ours, losses = timed(lambda: table(flow, clip), repeats=3)
    # The loop runs at every tenth age, and its time is scaled by the number of pairs.
    ages = range(5, AGES + 1, 10)
    baseline, expected = timed(lambda: remapped(masks, ages))
    at_those_ages = losses[np.array(ages) - 1]
    baseline *= np.isfinite(losses).sum() / np.isfinite(at_those_ages).sum()
    results = {
        "remap loop, s": baseline,
        "table, s": ours,
        "speed-up": baseline / ours,
        "mean error of the remap loop": float(expected.mean()),
        "mean error of the table": float(np.nanmean(at_those_ages, axis=1).mean()),
        f"fitting {BLOCKS + 1} flows, s": fitting,
    }
    # A flow learns from at most this many frames, so memory should stop growing there.
    for times in (2, 8):
        frames = times * STRETCHES * STRETCH_FRAMES
        longer = clip_of([records[frame % len(records)] for frame in range(frames)])
        results[f"peak of one fit to {frames:,} frames, MB"] = peak_megabytes(longer)
    results["fitting all flows to those, s"], _ = timed(lambda: fit_as_a_study_does(longer))
    report(results, arguments.json)


if __name__ == "__main__":
    main()
