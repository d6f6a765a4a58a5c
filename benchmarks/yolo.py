"""The batched two-view detector, against Ultralytics' own predictor called once for each view."""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.functional import avg_pool2d, pad

from benchmarks.measure import report, timed
from benchmarks.models import add_model_arguments, configured, sample_frame, yolov8_network
from pipeline.check.upstream import box_agreement, stock_detector
from pipeline.errors import InputError
from pipeline.models.devices.selection import choose_device
from pipeline.models.yolo.detector import YoloDetector

Frames = Sequence[np.ndarray]

ROUNDS = 4


@torch.no_grad()
def write_seeded(path: Path, scale: str, frame: np.ndarray, attention: np.ndarray) -> None:
    """Random weights, with norms and class biases fitted so that some dozens of boxes appear."""
    names = {number: str(number) for number in range(80)} | {2: "car", 5: "bus", 7: "truck"}
    network = yolov8_network(scale, names)
    torch.save({"model": network}, path)
    views = configured("detector/yolov8", weights=path).build("cpu").views(frame, attention)
    image = torch.tensor(np.stack(views)).permute(0, 3, 1, 2) / 255
    image = pad(avg_pool2d(image, 2), (0, 0, 12, 12), value=114 / 255)  # as the letterbox does
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0
            layer.bias.add_(1)  # Nearer to linear, so that depth does not amplify rounding.
    cars = network.train()(image)["scores"][:, 2]
    for branch in network.model[-1].cv3:
        branch[-1].bias[2] += torch.logit(torch.tensor(0.25)) - cars.quantile(0.99)
    for branch in network.model[-1].cv2:
        branch[-1].bias -= torch.arange(16).repeat(4)  # small boxes, which the merge leaves apart
    torch.save({"model": network.eval().half()}, path)


def bright_spots(frame: np.ndarray) -> np.ndarray:
    """Stands in for the segmenter's attention map, whose content does not affect the time."""
    return (frame.max(2) > 200).astype(np.uint8)


def compare(checkpoint: Path, frames: Frames, attention: Frames, device: str) -> dict[str, Any]:
    def build(**changes: Any) -> YoloDetector:
        return configured("detector/yolov8", weights=checkpoint, **changes).build(device)

    precisions = ("fp32", "bf16") if device == "cpu" else ("fp32", "bf16", "fp16")
    ours = {precision: build(precision=precision) for precision in precisions}
    for size in sorted({1, len(frames)} - {ours["fp32"].batch_size}):
        ours[f"fp32_batch_{size}"] = build(batch_size=size)
    detectors: dict[str, Callable[[Frames, Frames], list[np.ndarray]]] = {
        name: model.detect for name, model in ours.items()
    }
    detectors["stock"] = stock_detector(checkpoint, ours["fp32"], device)
    # In turns, since the differences are smaller than a machine's drift.
    seconds, boxes = dict.fromkeys(detectors, float("inf")), {}
    for _ in range(ROUNDS):
        for name, detect in detectors.items():
            took, boxes[name] = timed(partial(detect, frames, attention))
            seconds[name] = min(seconds[name], took)

    results: dict[str, Any] = {
        "stock_seconds_per_frame": seconds["stock"] / len(frames),
        "boxes_per_frame": float(np.mean([len(found) for found in boxes["stock"]])),
        "default_batch_size": ours["fp32"].batch_size,
    }
    for name in ours:
        results[f"speedup_{name}"] = seconds["stock"] / seconds[name]
        results[f"box_agreement_{name}"] = box_agreement(boxes[name], boxes["stock"])
    return results


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_model_arguments(parser)
    parser.add_argument("--scale", choices=list("nsmlx"), default="x", help="if seeded")
    parser.add_argument("--frames", type=int, default=4)
    arguments = parser.parse_args(argv)
    if arguments.frames < 1:
        parser.error("--frames must be at least 1")
    try:
        device = choose_device(arguments.device)
        frame, image = sample_frame(arguments.image)
        frames = [np.roll(frame, 8 * index, axis=1) for index in range(arguments.frames)]
        attention = [bright_spots(frame) for frame in frames]
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = arguments.checkpoint or Path(folder) / f"seeded yolov8{arguments.scale}"
            if arguments.checkpoint is None:
                write_seeded(checkpoint, arguments.scale, frame, attention[0])
            results = compare(checkpoint, frames, attention, device)
    except InputError as error:
        raise SystemExit(f"error: {error}") from None
    setting = {
        "weights": checkpoint.name,
        "image": image,
        "device": torch.cuda.get_device_name(device) if device.startswith("cuda") else device,
        "threads": torch.get_num_threads(),
    }
    report(results | setting, arguments.json)


if __name__ == "__main__":
    main()
