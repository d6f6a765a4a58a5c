"""What the model benchmarks share: the shipped settings, a frame, and untrained YOLOv8s."""

import argparse
import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
import yaml

from pipeline.errors import InputError
from pipeline.models.spec import ModelSpec
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.sources.generated.scenes import Scene

CONF = Path(__file__).parents[1] / "conf"


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--checkpoint", type=Path, help="weights of your own")
    parser.add_argument("--device", default="cpu", help="cpu (default), auto, cuda or cuda:N")
    parser.add_argument("--image", type=Path, help="the frame to use")


def configured(group: str, **changes: Any) -> ModelSpec:
    """A file of conf/, such as `segmenter/sam`, with some of its options changed."""
    return ModelSpec.from_config(yaml.safe_load((CONF / f"{group}.yaml").read_text()) | changes)


def sample_frame(image: Path | None) -> tuple[np.ndarray, str]:
    """`image`, or else the reference NGSIM frame, or else a generated one; and which it is."""
    if image is None and (folder := os.environ.get("AOI_REFERENCE_DATA")):
        image = Path(folder) / "ngsim-i80-frame.jpg"
    if image is None:
        return Scene(seed=0, frames=1, width=640, height=480).frame(0), "generated"
    pixels = cv2.imread(str(image)) if image.is_file() else None
    if pixels is None:
        raise InputError(f"{image}: is not an image")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), image.name


def yolov8_network(scale: str, names: dict[int, str], width: float | None = None) -> Any:
    """A seeded YOLOv8 of size n, s, m, l or x, optionally with another share of the channels."""
    import_ultralytics()
    from ultralytics.nn.tasks import DetectionModel, yaml_model_load

    layout = yaml_model_load(f"yolov8{scale}.yaml")
    if width is not None:
        layout["scales"][scale][1] = width
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = DetectionModel(layout, nc=len(names), verbose=False)
    network.names = names
    return network
