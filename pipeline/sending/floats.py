"""Every number of the segmenter's feature, at a precision. This is the default way for masks."""

import io
import math
from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.sending.base import Way
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import FLOATS, WaySpec

PRECISIONS = ("fp32", "fp16", "int8")
_TYPES = {"fp32": "<f4", "fp16": "<f2"}


@dataclass
class Floats(Way):
    precision: str

    sends = "feature"
    needs_floats = True

    def __post_init__(self) -> None:
        if self.precision not in PRECISIONS:
            raise InputError(f"precision={self.precision}: choose from {', '.join(PRECISIONS)}")

    def compress(self, value: list[np.ndarray]) -> bytes:
        limit = np.finfo(_TYPES.get(self.precision, "<f4")).max
        if not all((np.abs(array) <= limit).all() for array in value):
            raise InputError(
                f"this segmenter's feature holds values that {self.precision} cannot represent; "
                "set the feature precision to fp32"
            )
        if self.precision in _TYPES:
            return b"".join(array.astype(_TYPES[self.precision]).tobytes() for array in value)
        return b"".join(part.tobytes() for array in value for part in _quantise(array))

    def decompress(self, stream: bytes) -> list[np.ndarray]:
        file = io.BytesIO(stream)

        def read(kind: str, shape: tuple[int, ...]) -> np.ndarray:
            content = file.read(math.prod(shape) * np.dtype(kind).itemsize)
            return np.frombuffer(content, kind).reshape(shape)

        if self.precision in _TYPES:
            return [read(_TYPES[self.precision], shape) for shape in self.shapes]
        return [read("i1", shape) * read("<f4", _scales(shape)) for shape in self.shapes]


def transmit(feature: Feature, precision: str) -> tuple[Feature, int]:
    """Give the feature as the receiver gets it by the default way, in float32, and its bytes."""
    data, *extra = arrays = [
        array.astype(np.float32, copy=False) if array.dtype.kind == "f" else array
        for array in (feature.data, *feature.extra)
    ]
    boxes = None if feature.boxes is None else feature.boxes.astype(np.float32)
    feature = replace(feature, data=data, extra=tuple(extra), boxes=boxes)
    if precision == "fp32":  # The arrays' own bytes are the stream, so megabytes need no copying.
        return feature, sum(array.nbytes for array in (*arrays, boxes) if array is not None)
    link = RoundTrip(WaySpec("feature", FLOATS, {"precision": precision}, "feature"))
    if not any(array.dtype.kind == "f" for array in arrays):
        raise InputError(
            f"this segmenter's feature is {data.dtype}, not floating point, so it cannot "
            f"be sent as {precision}; set the feature precision to fp32, which sends it as it is"
        )
    return link.send(feature)


def _quantise(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Round to int8, with a float32 scale for each channel (the first axis, if there are two)."""
    data = data.astype(np.float32, copy=False)
    within_channel = tuple(range(1, data.ndim)) if data.ndim > 1 else None
    scales = np.abs(data).max(within_channel, keepdims=True, initial=0) / np.float32(127)
    levels = np.rint(data / np.where(scales > 0, scales, 1))
    return levels.clip(-127, 127).astype(np.int8), scales


def _scales(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[0], *[1] * (len(shape) - 1)) if len(shape) > 1 else ()
