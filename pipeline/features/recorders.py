"""Running one model over a task's frames, checking what it returns, and collecting its shard.

A model that has not returned is named now and then, so that a stuck run is not silent.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any, NoReturn

import numpy as np

from pipeline.errors import InputError
from pipeline.features.packing import pack_attention, pack_union
from pipeline.features.pictures import jpeg
from pipeline.features.plan import ShardTask
from pipeline.features.shards import Arrays, MaskRecord, Records, to_arrays
from pipeline.models.base import Detector, Feature, Segmenter, Stateful
from pipeline.models.boxes import attention_map
from pipeline.sending.floats import transmit
from pipeline.sending.round_trip import RoundTrip

log = logging.getLogger(__name__)

SAMPLES_PER_SHARD = 4

FIRST_SECONDS, LONGEST_PAUSE_SECONDS, POLL_SECONDS = 30.0, 600.0, 1.0
# A model that is merely slow may take this many times its longest call so far.
PATIENCE = 3

_longest: defaultdict[str, float] = defaultdict(float)
# The calls under way, by method and place: when each began, and after how long to speak of it.
_calls: dict[tuple[str, object], list[float]] = {}


class _Recorder:
    def __init__(self, name: str, task: ShardTask) -> None:
        self._name, self._task = name, task

    def _watched(self, method: str, position: int) -> AbstractContextManager[None]:
        return watched(f"{self._name}.{method}", self._place(position))

    def _place(self, position: int) -> str:
        return f"frame {self._task.frames[position]} of {self._task.video.name}"

    def _refuse(self, position: int, method: str, found: Any, expected: str) -> NoReturn:
        raise InputError(
            f"{self._name}.{method} returned {_describe(found)} at "
            f"{self._place(position)}; it must return {expected}"
        )


class MaskRecorder(_Recorder):
    """Takes what it can from the `held` records, and segments only the task's other frames.

    With a `link` it records the masks of the feature as it arrives by that.
    """

    def __init__(
        self,
        segmenter: Segmenter | None,
        name: str,
        task: ShardTask,
        precision: str,
        held: Records | None = None,
        device: str = "cpu",
        link: RoundTrip | None = None,
    ) -> None:
        super().__init__(name, task)
        self._segmenter: Any = segmenter
        self._precision, self._device, self._link = precision, device, link
        self._records = {p: held[p] for p in task.positions if held and p in held}
        self._missing = set(task.positions) - self._records.keys()
        self._position = -1
        self._pictures: dict[int, bytes] = {}
        # A whole shard's last frame is among them, so every video has one near its end.
        shares = np.arange(1, SAMPLES_PER_SHARD + 1) / SAMPLES_PER_SHARD
        places = np.ceil(shares * len(task.frames)).astype(int) - 1
        self._to_picture = set(places.tolist() if task.wanted is None and not task.way else ())
        self.last_encoded: tuple[Feature | None, float] = None, 0.0  # and its seconds
        self.share_with([])

    def share_with(self, others: Sequence["MaskRecorder"]) -> None:
        """Give these the features that this one encodes."""
        self._sharing: list[MaskRecorder] = [*others, self]
        last = max(max(recorder._missing, default=0) for recorder in self._sharing)
        # A stateful segmenter follows the frames between, to give the masks of a full run.
        self._follows = range(last * isinstance(self._segmenter, Stateful))

    @property
    def needs(self) -> set[int]:
        """The positions of the frames that `add` must be given."""
        missing = (recorder._missing for recorder in self._sharing)
        return self._to_picture.union(self._follows, *missing)

    def add(
        self, frame: np.ndarray, position: int | None = None, sent: int | None = None
    ) -> np.ndarray | None:
        """Take a later frame, by default the next. Returns its attention map if it is new.

        `sent` is the frame's own size, if it is the frame that crossed the link.
        """
        self._position = position = self._position + 1 if position is None else position
        if position in self._to_picture:
            self._pictures[position] = jpeg(frame)
        waiting = [recorder for recorder in self._sharing if position in recorder._missing]
        if not waiting:
            if position in self._follows:
                self._skip(frame.copy())
            return None
        start = time.perf_counter()
        feature = self._encode(frame.copy())
        self.last_encoded = feature, time.perf_counter() - start
        maps = {recorder: recorder._record(feature, position, sent) for recorder in waiting}
        return maps.get(self)

    def _record(self, feature: Feature, position: int, sent: int | None) -> np.ndarray | None:
        self._position = position
        if self._link:
            arrived, size = self._link.send(feature)
            self._records[position] = MaskRecord(self._union(arrived), b"", b"", size, self._device)
            return None
        arrived, size = transmit(feature, self._precision)
        exact = self._precision == "fp32"
        attention = np.zeros((self._task.video.height, self._task.video.width), np.uint8)
        truth = self._union(arrived if exact else feature, attention)
        received = b"" if exact else self._union(arrived)
        if sent is not None:
            # The prompts go with the frame, unless the receiver's own detector finds them.
            size = sent + (0 if feature.boxes is None or self._task.boxes else feature.boxes.nbytes)
        record = MaskRecord(truth, received, pack_attention(attention), size, self._device)
        self._records[position] = record
        return attention

    def finish(self) -> Arrays:
        return to_arrays(self._records, len(self._task.frames), self._pictures)

    def _skip(self, frame: np.ndarray) -> None:
        if not (skip := _shortcut(self._segmenter, "skip", "encode")):
            _warn_of_no_skip(self._name)
            skip = self._segmenter.encode
        with self._watched("skip", self._position):
            skip(frame)

    def _encode(self, frame: np.ndarray) -> Feature:
        with self._watched("encode", self._position):
            feature = self._segmenter.encode(frame)
        if not isinstance(feature, Feature):
            self._refuse(self._position, "encode", feature, "a pipeline.models.base.Feature")
        if not isinstance(feature.extra, tuple | list):
            expected = "a Feature whose extra is a tuple of arrays"
            self._refuse(self._position, "encode", feature.extra, expected)
        for array in (feature.data, *feature.extra):
            if not _is_finite_array(array, "biuf"):
                expected = "a Feature whose data is a NumPy array of finite numbers"
                self._refuse(self._position, "encode", array, expected)
        if (boxes := self._task.prompts.get(self._position)) is not None:
            return replace(feature, boxes=boxes.astype(np.float32))
        return feature

    def _union(self, feature: Feature, attention: np.ndarray | None = None) -> bytes:
        """Pack the union of the feature's masks, which are also added to `attention`."""
        size = (self._task.video.height, self._task.video.width)
        union = np.zeros((1, *size), bool)
        # A 4K mask takes 8 MB, so a segmenter may hand them over a few at a time.
        batches = _shortcut(self._segmenter, "iter_masks", "decode")
        method = "iter_masks" if batches else "decode"
        with self._watched(method, self._position):
            for masks in batches(feature) if batches else [self._segmenter.decode(feature)]:
                if not _is_finite_array(masks, "b") or masks.shape[1:] != size:
                    expected = f"a bool array of shape (masks, {size[0]}, {size[1]})"
                    self._refuse(self._position, method, masks, expected)
                union |= masks.any(0)
                if attention is not None:
                    attention_map(masks, attention)
        return pack_union(union)


class BoxRecorder(_Recorder):
    def __init__(self, detector: Detector, name: str, task: ShardTask) -> None:
        super().__init__(name, task)
        self._detector = detector
        self._batch_size = whole_number(detector, name, "batch_size", default=1, least=1)
        self._frames: list[np.ndarray] = []
        self._attention: list[np.ndarray] = []
        self._boxes: list[np.ndarray] = []

    def add(self, frame: np.ndarray, attention: np.ndarray | None) -> None:
        self._frames.append(frame.copy())
        if attention is not None:
            self._attention.append(attention)
        if len(self._frames) == self._batch_size:
            self._detect()

    def finish(self) -> Arrays:
        if self._frames:
            self._detect()
        counts = np.array([len(boxes) for boxes in self._boxes], "<i8")
        return {"boxes": np.concatenate(self._boxes), "counts": counts}

    def _detect(self) -> None:
        count = len(self._frames)
        with self._watched("detect", len(self._boxes)):
            found = self._detector.detect(self._frames, self._attention or None)
        if not isinstance(found, list | tuple) or len(found) != count:
            expected = f"a list with one array for each of the {count} frames it is given"
            self._refuse(len(self._boxes), "detect", found, expected)
        self._frames, self._attention = [], []
        for boxes in found:
            if not _is_finite_array(boxes, "iuf") or boxes.shape[1:] != (5,):
                expected = "finite arrays of shape (boxes, 5), and (0, 5) for a frame with none"
                self._refuse(len(self._boxes), "detect", boxes, expected)
            if (boxes[:, 2:4] < boxes[:, :2]).any():
                form = "left, top, right, bottom and score, with left <= right and top <= bottom"
                self._refuse(len(self._boxes), "detect", boxes, form)
            self._boxes.append(boxes.astype("<f4"))


def boxes_of(arrays: Arrays) -> list[np.ndarray]:
    """Split what a `BoxRecorder` collected into each frame's boxes."""
    return np.split(arrays["boxes"], np.cumsum(arrays["counts"])[:-1])


def whole_number(model: object, name: str, attribute: str, default: int, least: int) -> int:
    """Read and check an optional attribute of a model, such as `batch_size`."""
    value = getattr(model, attribute, None)
    if value is None:
        return default
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name}.{attribute} is {value!r}; it must be a whole number >= {least}")
    return int(value)


def _shortcut(model: object, name: str, replaces: str) -> Any:
    """Find an optional method, unless a subclass has since changed the one that it replaces."""
    for owner in (model, *type(model).__mro__):
        defined = getattr(owner, "__dict__", {})
        if name in defined or replaces in defined:
            return getattr(model, name) if name in defined else None
    return None


@cache
def _warn_of_no_skip(name: str) -> None:
    log.warning(
        "%s learns from past frames and has no `skip(frame)` method, so its `encode` also runs on "
        "the frames that sampling leaves out, and only `decode` is saved",
        name,
    )


def _is_finite_array(value: Any, kinds: str) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in kinds:
        return False
    return value.dtype.kind != "f" or bool(np.isfinite(value).all())


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        flaw = value.dtype.kind == "f" and not np.isfinite(value).all()
        return f"a {value.dtype} array of shape {value.shape}" + " with NaN or infinity" * flaw
    if isinstance(value, list | tuple):
        return f"a {type(value).__name__} of {len(value)}"
    return "None" if value is None else f"a {type(value).__name__}"


@contextmanager
def watched(method: str, place: object) -> Iterator[None]:
    _start_watching()
    start = time.monotonic()
    _calls[method, place] = [start, max(FIRST_SECONDS, PATIENCE * _longest[method])]
    try:
        yield
    finally:
        del _calls[method, place]
        _longest[method] = max(_longest[method], time.monotonic() - start)


@cache
def _start_watching() -> None:
    threading.Thread(target=_watch, name="watchdog", daemon=True).start()


def _watch() -> None:
    while True:
        time.sleep(POLL_SECONDS)
        for (method, place), times in _calls.copy().items():
            if (waited := time.monotonic() - times[0]) > times[1]:
                log.warning("%s has not returned after %.0f s, on %s", method, waited, place)
                times[1] = waited + min(waited, LONGEST_PAUSE_SECONDS)
