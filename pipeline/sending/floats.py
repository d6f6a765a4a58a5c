"""Every number of the feature, at a precision. These are the streams that `transmit` counts."""

import io
import math
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.models.feature import PRECISIONS, quantise
from pipeline.sending.base import Way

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
        if self.precision in _TYPES:
            return b"".join(array.astype(_TYPES[self.precision]).tobytes() for array in value)
        return b"".join(part.tobytes() for array in value for part in quantise(array))

    def decompress(self, stream: bytes) -> list[np.ndarray]:
        file = io.BytesIO(stream)

        def read(kind: str, shape: tuple[int, ...]) -> np.ndarray:
            content = file.read(math.prod(shape) * np.dtype(kind).itemsize)
            return np.frombuffer(content, kind).reshape(shape)

        if self.precision in _TYPES:
            return [read(_TYPES[self.precision], shape) for shape in self.shapes]
        return [read("i1", shape) * read("<f4", _scales(shape)) for shape in self.shapes]


def _scales(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[0], *[1] * (len(shape) - 1)) if len(shape) > 1 else ()
