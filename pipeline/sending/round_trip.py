"""Passing a value through a way of sending, and checking what arrives."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.sending.spec import WaySpec

NOT_FLOATS = (
    "it is for a feature of floating-point numbers, such as SAM's, and this segmenter's is not "
    "one. Send `feature` or `output`"
)


class RoundTrip:
    """Each end has an instance of its own, so that nothing passes but the stream."""

    def __init__(self, spec: WaySpec) -> None:
        self.spec, self._source, self._receiver = spec, spec.build(), spec.build()

    def send(self, value: np.ndarray) -> tuple[np.ndarray, int]:
        """A frame, a mask or boxes as the receiver gets them, and the length of their stream."""
        stream, are_boxes = self.compress(value), value.dtype.kind == "f"
        with self.spec.blamed():
            return _like(value, self._receiver.decompress(stream), are_boxes), len(stream)

    def send_feature(self, feature: Feature) -> tuple[Feature, int]:
        """Its bytes include those of the boxes, and of any array that the way does not take."""
        stream, taken = self.compress(feature), self._taken(feature)
        arrays = [feature.data, *feature.extra]
        beside = [array for place, array in enumerate(arrays) if place not in taken]
        beside += [] if feature.boxes is None else [feature.boxes]
        with self.spec.blamed():
            received = self._receiver.decompress(stream)
            if not isinstance(received, list | tuple) or len(received) != len(taken):
                raise InputError(f"`decompress` has to give a list of {len(taken)} array(s)")
            arrived = dict(zip(taken, map(_like, taken.values(), received), strict=True))
        data, *extra = (arrived.get(place, array.copy()) for place, array in enumerate(arrays))
        boxes = None if feature.boxes is None else feature.boxes.copy()
        size = len(stream) + sum(array.nbytes for array in beside)
        return replace(feature, data=data, extra=tuple(extra), boxes=boxes), size

    def compress(self, value: np.ndarray | Feature) -> bytes:
        with self.spec.blamed():
            if isinstance(value, Feature):
                if not (arrays := [array.copy() for array in self._taken(value).values()]):
                    raise InputError(NOT_FLOATS)
                for end in (self._source, self._receiver):
                    end.shapes, end.prompts = [array.shape for array in arrays], _prompts(value)
                stream = self._source.compress(arrays)
            else:
                stream = self._source.compress(value.copy())
            if not isinstance(stream, bytes):
                raise InputError(f"`compress` has to give bytes, not {type(stream).__name__}")
        return stream

    def _taken(self, feature: Feature) -> dict[int, np.ndarray]:
        arrays = enumerate((feature.data, *feature.extra))
        takes_all = not self._source.needs_floats
        return {at: a for at, a in arrays if takes_all or (a.dtype.kind == "f" and a.size)}


def _prompts(feature: Feature) -> np.ndarray | None:
    if feature.boxes is None or feature.span is None:
        return None
    return feature.boxes[:, :4] / np.tile(feature.span[::-1], 2)


def _like(sent: np.ndarray, received: Any, are_boxes: bool = False) -> np.ndarray:
    if not isinstance(received, np.ndarray):
        raise InputError(f"`decompress` has to give an array, not {type(received).__name__}")
    fits = received.shape[are_boxes:] == sent.shape[are_boxes:]
    if not fits or received.dtype.kind not in ("iuf" if sent.dtype.kind == "f" else "biu"):
        raise InputError(
            f"`decompress` gave a {received.dtype} array of shape {received.shape}, "
            f"where a {sent.dtype} array of shape {sent.shape} was sent"
        )
    if not np.isfinite(received).all():
        raise InputError("`decompress` gave NaN or infinity")
    if are_boxes and (received[:, 2:4] < received[:, :2]).any():
        raise InputError("`decompress` gave a box whose left or top is past its right or bottom")
    return received.astype(sent.dtype)
