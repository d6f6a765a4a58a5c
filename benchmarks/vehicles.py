"""`profile=vehicles` against the same SAM 2.1 through transformers, with the same boxes.

The IoU is against people's masks of CDnet's highway, on frames from 1,000 on. The profile's
settings were chosen on earlier ones. A US-101 frame, which is larger and fuller, is timed too.
"""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch

from benchmarks.measure import report
from benchmarks.models import CONF, sample_frame
from pipeline.check.comparisons import with_options
from pipeline.check.upstream import transformers_masks
from pipeline.labels.masks.accuracy import iou
from pipeline.models.spec import ModelSpec
from pipeline.project.compose import compose_params
from pipeline.sources.hub import fetch_hub_model

Prompted = tuple[np.ndarray, np.ndarray]  # a frame and its boxes
Segment = Callable[[np.ndarray, np.ndarray], np.ndarray]

FIRST, LAST = 1000, 1700
OBJECT, UNDECIDED = 255, (85, 170)


def prompted(detector: ModelSpec, files: Sequence[Path], wanted: Sequence[int]) -> list[Prompted]:
    frames, model, found = [sample_frame(file)[0] for file in files], detector.build("cpu"), []
    for index in wanted:
        model.restart(frames[max(0, index - model.history) : index])
        found.append((frames[index], model.detect([frames[index]])[0]))
    return found


def ours(spec: ModelSpec) -> Segment:
    model = spec.build("cpu")
    return lambda frame, boxes: model.decode(replace(model.encode(frame), boxes=boxes))


def theirs(folder: Path) -> Segment:
    from transformers import Sam2Model, Sam2Processor

    parts = Sam2Model.from_pretrained(folder), Sam2Processor.from_pretrained(folder)
    return partial(transformers_masks, *parts)


def run(
    segment: Segment, frames: Sequence[Prompted], clock: Callable[[], float]
) -> tuple[float, list[Any]]:
    """The median seconds for a frame, which leaves out the first one's set-up, and the unions."""
    seconds, unions = [], []
    for frame, boxes in frames:
        start = clock()
        masks = segment(frame, boxes) if len(boxes) else np.zeros((0, *frame.shape[:2]), bool)
        unions.append(masks.any(0))
        seconds.append(clock() - start)
    return float(np.median(seconds)), unions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--frames", type=int, default=15, help="of CDnet's")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    arguments = parser.parse_args()
    if not (reference := os.environ.get("AOI_REFERENCE_DATA")):
        print("Skipped: AOI_REFERENCE_DATA does not name the folder that holds cdnet/ and us101/.")
        return
    params = compose_params(CONF, ["profile=vehicles"])
    segmenter, detector = (ModelSpec.from_config(params[key]) for key in ("segmenter", "detector"))
    download = segmenter.download()
    assert download
    folder, _ = fetch_hub_model(download.name)
    segmenter = replace(segmenter, weights=folder / "model.safetensors")

    highway, us101 = Path(reference, "cdnet/highway"), Path(reference, "us101/labelled/sequence-1")
    wanted = np.linspace(FIRST - 1, LAST - 1, arguments.frames).astype(int).tolist()
    small = prompted(detector, sorted(highway.glob("input/*.jpg")), wanted)
    large = prompted(detector, [us101 / f"{n}.jpg" for n in range(1, 151)], [129, 139, 149])
    files = sorted(highway.glob("groundtruth/*.png"))
    truths = [np.asarray(cv2.imread(str(files[index]), cv2.IMREAD_GRAYSCALE)) for index in wanted]

    clock = time.process_time if arguments.cpu_time else time.perf_counter
    results: dict[str, Any] = {}
    for name, build in {
        "transformers": partial(theirs, folder),
        "vehicles": partial(ours, segmenter),
        "vehicles_fp32": partial(ours, with_options(segmenter, precision="fp32")),
    }.items():
        segment = build()
        seconds, unions = run(segment, small, clock)
        pairs = zip(unions, truths, strict=True)
        results |= {
            f"{name}_iou": float(
                np.mean([iou(union, t == OBJECT, np.isin(t, UNDECIDED)) for union, t in pairs])
            ),
            f"{name}_seconds": seconds,
            f"{name}_seconds_us101": run(segment, large, clock)[0],
        }
        if name != "transformers":
            for clip in ("", "_us101"):
                stock, own = (results[f"{each}_seconds{clip}"] for each in ("transformers", name))
                results[f"{name}_speedup{clip}"] = stock / own
    report(results | {"frames": len(small), "threads": torch.get_num_threads()}, arguments.json)


if __name__ == "__main__":
    main()
