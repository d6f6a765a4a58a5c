"""Passing a value through a way of sending, and checking what arrives.

An update's bytes are the way's stream, then the arrays of a feature that the way does not take,
then the boxes that prompt it. The far end is given those bytes and the layout of their parts.
"""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.boxes.tracked import Tracked, checked_motion
from pipeline.errors import InputError
from pipeline.models import plugin
from pipeline.models.base import Feature
from pipeline.sending.base import Way
from pipeline.sending.spec import WaySpec

NOT_FLOATS = (
    "it is for a feature of floating-point numbers, such as SAM's, and this segmenter's is not "
    "one. Send `feature` or `output`"
)
HIDES_STATE = (
    "its `{method}` gives another result after other updates, so it keeps state. If an update "
    "builds on those before it, set `has_memory = True` in the class, and its size is measured at "
    "each gap between updates. Otherwise make every stream readable by itself"
)
_BOXES = -1  # their place among a feature's arrays


class RoundTrip:
    """Each end has an instance of its own, so that nothing passes but the update's bytes.

    A way with memory gets new instances, which makes a keyframe, whenever the frames' index enters
    another `key_interval` or goes back.
    """

    def __init__(self, spec: WaySpec, key_interval: int = 1) -> None:
        self.spec, self._key_interval = spec, key_interval
        self._source, self._receiver = spec.build(), spec.build()
        self._blamed = partial(plugin.blamed, f"send.{spec.name}", type(self._source))
        self._last: int | None = None
        self._updates = 0
        self._first: tuple[Any, bytes, Any] | None = None

    def send(self, value: Any, index: int = 0) -> tuple[Any, int]:
        """Give what the receiver gets of the frame with this index, and the update's size."""
        update = self.compress(value, index)
        arrived = self._decompress(update, value)
        if self.spec.is_users and not self.spec.has_memory:
            self._first = self._first or (deepcopy(value), update, deepcopy(arrived))
            self._updates += 1
            if self._updates.bit_count() == 1:  # after 1, 2, 4, 8 and so on
                self._refuse_hidden_state(*self._first)
        return arrived, len(update)

    def compress(self, value: np.ndarray | Tracked | Feature, index: int = 0) -> bytes:
        since_keyframe = range(index - index % self._key_interval, index)
        if self.spec.has_memory and self._last is not None and self._last not in since_keyframe:
            self._source, self._receiver = self.spec.build(), self.spec.build()
        self._last = index
        with self._blamed():
            if not isinstance(value, Feature):
                plain = value.value if isinstance(value, Tracked) else value
                self._source.shapes = _fixed_shapes(plain)
                given = value if self._source.carries_speeds else plain
                return _checked(self._source.compress(deepcopy(given)))
            taken, beside = self._parts(value)
            _describe(self._source, taken, value)
            arrays = [array.copy() for array in taken.values()]
            stream = _checked(self._source.compress(arrays)) if arrays else b""
        return stream + b"".join(array.tobytes() for array in beside.values())

    def _decompress(self, update: bytes, layout: np.ndarray | Tracked | Feature) -> Any:
        """Only the shapes and types of the arrays in `layout` are read."""
        with self._blamed():
            if not isinstance(layout, Feature):
                plain = layout.value if isinstance(layout, Tracked) else layout
                self._receiver.shapes = _fixed_shapes(plain)
                received, are_boxes = self._receiver.decompress(update), plain.dtype.kind == "f"
                if isinstance(received, Tracked) and isinstance(layout, Tracked):
                    motion = checked_motion(received.motion)
                    return Tracked(_like(plain, received.value, are_boxes), motion)
                return _like(plain, received, are_boxes)
            taken, beside = self._parts(layout)
            end, arrays = len(update), {}
            for place, like in reversed(beside.items()):
                end -= like.nbytes
                array = np.frombuffer(update, like.dtype, like.size, end)
                arrays[place] = array.reshape(like.shape).copy()
            feature = replace(layout, boxes=arrays.pop(_BOXES, None))
            _describe(self._receiver, taken, feature)
            received = self._receiver.decompress(update[:end]) if taken else []
            if not isinstance(received, list | tuple) or len(received) != len(taken):
                raise InputError(f"`decompress` has to give a list of {len(taken)} array(s)")
            arrays |= zip(taken, map(_like, taken.values(), received), strict=True)
        data, *extra = (arrays[place] for place in sorted(arrays))
        return replace(feature, data=data, extra=tuple(extra))

    def _parts(self, feature: Feature) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
        """Split the arrays, by place, into those that the way takes and those sent as they are."""
        taken, beside = dict(enumerate((feature.data, *feature.extra))), {}
        if self._source.needs_floats:
            if not any(array.dtype.kind == "f" for array in taken.values()):
                raise InputError(NOT_FLOATS)
            beside = {at: a for at, a in taken.items() if a.dtype.kind != "f" or not a.size}
            taken = {at: a for at, a in taken.items() if at not in beside}
        return taken, beside if feature.boxes is None else beside | {_BOXES: feature.boxes}

    def _refuse_hidden_state(self, value: Any, update: bytes, arrived: Any) -> None:
        """Repeat the first update. Whatever came since, its size and result have to be the same."""
        method = None
        try:
            if not _same(self._decompress(update, value), arrived):
                method = "decompress"
        except InputError:
            method = "decompress"
        # Twice, as a way may send nothing for a value that has not changed.
        for _ in range(2):
            if not method and not _same(self._outcome(value), (len(update), arrived)):
                method = "compress"
        # A way that adds noise differs from one new instance to the next, which is no state.
        if method and _same(*(RoundTrip(self.spec)._outcome(value) for _ in range(2))):
            raise InputError(f"send.{self.spec.name}: {HIDES_STATE.format(method=method)}")

    def _outcome(self, value: Any) -> tuple[int, Any]:
        update = self.compress(value)
        return len(update), self._decompress(update, value)


def _fixed_shapes(value: np.ndarray) -> list[tuple[int, ...]]:
    """A camera's frames and masks keep their shape. The number of boxes has to be sent."""
    return [] if value.dtype.kind == "f" else [value.shape]


def _describe(end: Way, taken: dict[int, np.ndarray], feature: Feature) -> None:
    end.shapes, end.prompts = [array.shape for array in taken.values()], None
    if feature.boxes is not None and feature.span is not None:
        end.prompts = feature.boxes[:, :4] / np.tile(feature.span[::-1], 2)


def _checked(stream: Any) -> bytes:
    if not isinstance(stream, bytes):
        raise InputError(f"`compress` has to give bytes, not {type(stream).__name__}")
    return stream


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Feature):
        return _same((first.data, *first.extra), (second.data, *second.extra))
    if isinstance(first, tuple):
        return all(map(_same, first, second))
    return np.array_equal(first, second)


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
