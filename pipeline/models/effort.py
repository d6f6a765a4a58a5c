"""Roughly how much arithmetic each built-in model does for a frame, and how fast a device is."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

Options = Mapping[str, Any]
Size = tuple[int, int]
Count = Callable[[Options, Path | None, Size], float]  # given the weights and the frame's size

# Operations a second in fp32. A core's are measured, on the machine of docs/performance.md. The
# others are about half of what the makers state.
CORE, MULTIPROCESSOR, APPLE_GPU = 40e9, 130e9, 1.5e12
PARAMETERS = {
    "vit_b": 94e6, "vit_l": 312e6, "vit_h": 641e6,
    "tiny": 39e6, "small": 46e6, "base_plus": 81e6, "large": 224e6,
    "yolov8s": 11e6, "yolov8x": 68e6,
}  # fmt: skip
ADAPTED_PARAMETERS = 3e6
# Operations for each parameter (YOLO's at 640×384), for a prompt, and for DETR at 320 pixels.
SAM_EACH, YOLO_EACH, PROMPT, DETR = 9200, 2500, 1.2e9, 25e9
MOTION_SECONDS = 0.005  # at 640×480, on one core
SAM2_EACH, USUAL_BOXES = 6500, 20


def of_sam(options: Options, weights: Path | None, size: Size, each: int = SAM_EACH) -> float:
    prompts = USUAL_BOXES if options.get("prompts") == "boxes" else options["points_per_side"] ** 2
    zoom = options.get("zoom")
    share = min(zoom / 1024, 1 / max(size)) ** 2 * size[0] * size[1] if zoom else 1
    return float(share * (each * _parameters(options, weights, 4) + PROMPT * prompts))


def of_sam2(options: Options, weights: Path | None, size: Size) -> float:
    return of_sam(options, weights, size, SAM2_EACH)


def of_yolo(options: Options, weights: Path | None, size: Size) -> float:
    views = 2 if "view_size" in options and options.get("views") != "plain" else 1
    area = ((options["input_size"] or 640) / 640) ** 2
    return float(YOLO_EACH * _parameters(options, weights, 2) * area * views)


def of_detr(options: Options, weights: Path | None, size: Size) -> float:
    return float(DETR * ((options["short_side"] or 640) / 320) ** 2)


def of_motion(options: Options, weights: Path | None, size: Size) -> float:
    """Count the operations that a core would do in the time that `motion` takes."""
    return CORE * MOTION_SECONDS * size[0] * size[1] / (640 * 480)


def _parameters(options: Options, weights: Path | None, bytes_each: int) -> float:
    if weights and weights.is_file():
        return weights.stat().st_size / bytes_each
    return PARAMETERS.get(options.get("model", ""), ADAPTED_PARAMETERS)


def speed_of(device: str, cores: int) -> float:
    """Give its operations a second."""
    if not device.startswith("cuda"):
        return APPLE_GPU if device == "mps" else CORE * cores
    import torch

    # A probe would leave this process holding the card, which a site may allow only one to do.
    return MULTIPROCESSOR * int(torch.cuda.get_device_properties(device).multi_processor_count)
