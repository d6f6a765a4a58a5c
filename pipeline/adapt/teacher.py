"""Running the teacher over a camera's footage, and sorting its boxes by trust."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.adapt.footage import TrainingFootage, spread
from pipeline.adapt.links import Tracks, link, sides, trusted
from pipeline.adapt.recipe import cached_arrays, entry
from pipeline.boxes.matching import box_area
from pipeline.features.frames import history_before
from pipeline.features.plan import Advance, ShardTask
from pipeline.features.recorders import BoxRecorder, boxes_of
from pipeline.features.shards import Arrays
from pipeline.models.base import Stateful
from pipeline.models.motion import MOST_SAMPLES, MotionDetector, empty_scene
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sources.video import FrameReader, Video

cv2 = import_cv2()

# Motion keeps a vehicle in one piece, and apart from the next, at about this side in pixels.
_MOTION_SIDE, _LEAST_MOTION_SIZE = 24, 160
_SPECK = 0.1  # of a small vehicle's area: less is background


@dataclass(frozen=True)
class Lesson:
    """A camera's model-labelled boxes, with its video's pixels and frame numbers."""

    footage: TrainingFootage
    frames: list[int]
    tracks: Tracks
    is_trusted: np.ndarray

    @cached_property
    def vehicles(self) -> np.ndarray:
        return self.tracks.boxes[self.is_trusted]

    def boxes_of(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the frame's trusted boxes and its doubtful ones."""
        rows = slice(*np.searchsorted(self.tracks.frame, [frame, frame + 1]))
        boxes, is_trusted = self.tracks.boxes[rows], self.is_trusted[rows]
        return boxes[is_trusted], boxes[~is_trusted & (box_area(boxes) > self._speck)]

    @cached_property
    def _speck(self) -> float:
        return _SPECK * np.quantile(box_area(self.vehicles), 0.1) if len(self.vehicles) else 0


class Teacher:
    """Keeps each run's boxes in the cache, and builds its model only for a run that has none."""

    def __init__(self, spec: ModelSpec, device: str, cache: Path) -> None:
        self._spec, self._device, self._cache = spec, device, cache
        self._fingerprint = spec.fingerprint()

    @cached_property
    def _model(self) -> Any:
        return self._spec.build(self._device)

    def label(self, footage: TrainingFootage, runs: Sequence[range], advance: Advance) -> Lesson:
        video, is_motion = footage.video, self._spec.is_motion
        parts = [Tracks(np.empty((0, 4)), np.empty(0, int), np.empty(0, int))]  # if there is no run
        with FrameReader(video) as reader, FrameReader(video) as stills:
            motion = _HeldMotion(self._spec, footage, stills) if is_motion else None

            def look(run: range) -> Arrays:
                model = motion.prepare(run) if motion else self._restart(footage, run, stills)
                return self._detect(model, video, run, list(reader.read_frames(run)))

            for run in runs:
                key = [self._fingerprint, video.content_key, str(footage.allowed), str(run)]
                found = cached_arrays(entry(self._cache, key, ".npz"), look, run)
                ends = np.cumsum(found["counts"])[:-1]
                tracks = link(np.split(found["boxes"], ends), np.split(found["colours"], ends))
                parts.append(replace(tracks, frame=np.array(run)[tracks.frame]))
                advance(len(run))
        tracks = Tracks.join(parts)
        is_trusted = trusted(tracks, (video.width, video.height), must_move=is_motion)
        return Lesson(footage, [frame for run in runs for frame in run], tracks, is_trusted)

    def _restart(self, footage: TrainingFootage, run: range, reader: FrameReader) -> Any:
        if isinstance(self._model, Stateful):
            before = history_before(run, self._model.history, footage.allowed.stop)
            self._model.restart(list(reader.read_frames(before)))
        return self._model

    def _detect(self, model: Any, video: Video, run: range, frames: list[np.ndarray]) -> Arrays:
        recorder = BoxRecorder(model, self._spec.target, ShardTask(video, run, None, None))
        for frame in frames:
            recorder.add(frame, None)
        size = np.tile([video.width, video.height], 2)
        by_frame = [boxes[:, :4].clip(0, size) for boxes in boxes_of(recorder.finish())]
        by_frame = [boxes[(boxes[:, 2:] - boxes[:, :2] >= 1).all(1)] for boxes in by_frame]
        colours = [_colours(*pair) for pair in zip(frames, by_frame, strict=True)]
        return {
            "boxes": np.concatenate(by_frame),
            "colours": np.concatenate(colours),
            "counts": np.array([len(boxes) for boxes in by_frame]),
        }


class _HeldMotion:
    """`motion` with hindsight: its background comes from both before and after each run."""

    def __init__(self, spec: ModelSpec, footage: TrainingFootage, reader: FrameReader) -> None:
        self._options, self._footage, self._reader = spec.options, footage, reader
        self._stills: dict[int, np.ndarray] = {}
        self._background = np.empty(0)

    def prepare(self, run: range) -> MotionDetector:
        wanted = self._footage.around(run, self._options["history"], MOST_SAMPLES)
        if list(wanted) != list(self._stills):
            self._stills = {
                n: self._stills[n] if n in self._stills else self._read(n) for n in wanted
            }
            self._background = empty_scene(list(self._stills.values()))
        return self._detector(self._size, self._background)

    @cached_property
    def _size(self) -> int:
        """The long side at which vehicles are `_MOTION_SIDE`, or as near as `max_side` allows."""
        stills = [self._read(number) for number in spread(self._footage.frames, MOST_SAMPLES)]
        background, full = empty_scene(stills), max(stills[0].shape)
        # From coarse to fine, since at too fine a size the pieces of a car pass for cars.
        size = min(_LEAST_MOTION_SIZE, full)
        while size < full:
            found = np.sort(sides(np.concatenate(self._detector(size, background).detect(stills))))
            weight = np.cumsum(found)
            typical = found[np.searchsorted(weight, weight[-1] / 2)] if len(found) else 0
            if typical * size / full >= _MOTION_SIDE:
                break
            size = min(2 * size, full)
        return size

    def _detector(self, size: int, background: np.ndarray) -> MotionDetector:
        detector = MotionDetector(**self._options | {"max_side": size})
        detector.hold(background)
        return detector

    def _read(self, number: int) -> np.ndarray:
        (frame,) = self._reader.read_frames([number])
        return shrink(frame, self._options["max_side"])


def shrink(frame: np.ndarray, long_side: int) -> np.ndarray:
    scale = min(1, long_side / max(frame.shape))
    size = [max(1, round(side * scale)) for side in frame.shape[1::-1]]
    return cv2.resize(frame, size, interpolation=cv2.INTER_AREA)


def _colours(frame: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Give the mean colour of each quarter of each box, as (boxes, 12)."""
    corners = np.c_[np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])].astype(int)
    quarters = [
        cv2.resize(frame[top:bottom, left:right], (2, 2), interpolation=cv2.INTER_AREA)
        for left, top, right, bottom in corners
    ]
    return np.array(quarters, np.uint8).reshape(-1, 12)
