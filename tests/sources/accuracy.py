"""The motion models against the truth of generated scenes: `python -m tests.sources.accuracy`."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.models.motion import MotionDetector, MotionSegmenter
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.generated.videos import generate_videos, scene_seed
from pipeline.sources.video import FrameReader

SHARD = 250
FRAMES_PER_SLOT = 2
SIZE = (320, 180)


@dataclass
class Accuracy:
    mask_iou: float
    mean_count: float
    count_error: float
    count_correlation: float
    true_curve: np.ndarray
    curve: np.ndarray


def run_models(frames, shard=SHARD):
    """Packed union masks and boxes, restarting at each shard as extraction does."""
    segmenter, detector = MotionSegmenter(), MotionDetector()
    masks, boxes = [], []
    for start in range(0, len(frames), shard):
        for model in segmenter, detector:
            model.restart(frames[max(start - model.history, 0) :][: model.history])
        for frame in frames[start : start + shard]:
            masks.append(np.packbits(segmenter.decode(segmenter.encode(frame)).any(axis=0)))
        boxes += detector.detect(frames[start : start + shard], None)
    return np.array(masks), boxes


def mean_iou(first, second):
    both, either = (np.bitwise_count(bits).sum(axis=1) for bits in (first & second, first | second))
    return np.mean(both / either)


def iou_curve(masks):
    slots = np.ascontiguousarray(masks[::FRAMES_PER_SLOT]).view(np.uint64)
    return np.array([100 * (1 - mean_iou(slots[age:], slots[:-age])) for age in range(1, 101)])


def measure(seed, count, frames, cache):
    videos = generate_videos(count, frames, *SIZE, seed, cache)
    for index, path in enumerate(videos.values()):
        scene = Scene(scene_seed(seed, index), frames, *SIZE)
        with FrameReader(path) as reader:
            masks, boxes = run_models(list(reader.read(0, frames)))
        true_masks = np.array([np.packbits(scene.mask(i)) for i in range(frames)])
        true_counts = np.array([len(scene.boxes(i)) for i in range(frames)])
        counts = np.array([len(found) for found in boxes])
        yield Accuracy(
            mean_iou(masks, true_masks),
            true_counts.mean(),
            np.abs(counts - true_counts).mean(),
            np.corrcoef(counts, true_counts)[0, 1],
            iou_curve(true_masks),
            iou_curve(masks),
        )


if __name__ == "__main__":
    print("seed scene vehicles count-error correlation mask-IoU worst-curve-error")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(3):
            for number, found in enumerate(measure(seed, 3, 6000, Path(folder)), 1):
                print(
                    f"{seed:4} {number:5} {found.mean_count:8.1f} {found.count_error:11.2f} "
                    f"{found.count_correlation:11.3f} {found.mask_iou:8.3f} "
                    f"{np.abs(found.curve - found.true_curve).max():17.2f}"
                )
