"""Sending a segmenter's feature at a chosen precision."""

from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.models.base import Feature

PRECISIONS = ("fp32", "fp16", "int8")


def transmit(feature: Feature, precision: str) -> tuple[Feature, int]:
    """The feature as the receiver gets it, and the bytes sent."""
    if precision not in PRECISIONS:
        raise InputError(f"feature precision {precision!r}: expected {', '.join(PRECISIONS)}")
    arrays = (feature.data, *feature.extra)
    if precision != "fp32" and not any(array.dtype.kind == "f" for array in arrays):
        raise InputError(
            f"this segmenter's feature is {feature.data.dtype}, not floating point, so it cannot "
            f"be sent as {precision}; set the feature precision to fp32, which sends it as it is"
        )
    (data, *extra), sizes = zip(*(_transmit(array, precision) for array in arrays), strict=True)
    boxes = None if feature.boxes is None else feature.boxes.astype(np.float32)
    size = sum(sizes) + (0 if boxes is None else boxes.nbytes)
    return replace(feature, data=data, extra=tuple(extra), boxes=boxes), size


def _transmit(data: np.ndarray, precision: str) -> tuple[np.ndarray, int]:
    if data.dtype.kind != "f":
        return data, data.nbytes
    data = data.astype(np.float32, copy=False)
    if precision == "fp32":
        return data, data.nbytes
    limit = np.finfo(np.float16 if precision == "fp16" else np.float32).max
    if not (np.abs(data) <= limit).all():
        raise InputError(
            f"this segmenter's feature holds values that {precision} cannot represent; "
            "set the feature precision to fp32"
        )
    if precision == "fp16":
        half = data.astype(np.float16)
        return half.astype(np.float32), half.nbytes
    levels, scales = quantise(data)
    return levels * scales, levels.nbytes + scales.nbytes


def quantise(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Symmetric int8, with a float32 scale for each channel (the first axis, if there are two)."""
    data = data.astype(np.float32, copy=False)
    within_channel = tuple(range(1, data.ndim)) if data.ndim > 1 else None
    scales = np.abs(data).max(within_channel, keepdims=True, initial=0) / np.float32(127)
    levels = np.rint(data / np.where(scales > 0, scales, 1))
    return levels.clip(-127, 127).astype(np.int8), scales
