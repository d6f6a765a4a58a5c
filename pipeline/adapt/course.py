"""From a teacher's lessons to model-labelled pictures, and the vehicles cut out of them.

The pictures have the size that suits their vehicles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.adapt.footage import spread
from pipeline.adapt.links import centres, sides
from pipeline.adapt.teacher import Lesson
from pipeline.models.motion import MOST_SAMPLES, empty_scene
from pipeline.opencv import import_cv2
from pipeline.sources.video import FrameReader

cv2 = import_cv2()

STRIDE = 32
# A typical vehicle's side as the network sees it: three to four of its finest cells.
_LEAST_SIDE, _MOST_SIDE = 20, 32
_INPUT_SIZES = 128, 1920
_CROP_SIDES = 96, 320
_MOST_BYTES = 600e6
_MOST_CUTOUTS = 3000

_LEAST_CHANGE = 20  # out of 255
_LEAST_FILL = 0.4
_FRINGE = 2  # pixels
_PLACE = 3  # typical sides: vehicles in one square of this side are in the same place
_RARE = 0.05  # of a common kind's count: a kind with fewer is drawn less than the others

_MOST_CAMERAS, _COLUMNS, _WIDTH = 8, 3, 640
_TRUSTED, _DOUBTFUL = (0, 255, 0), (255, 0, 255)


@dataclass(frozen=True)
class Cutout:
    pixels: np.ndarray  # (height, width, 3), with a fringe around the box
    opacity: np.ndarray  # (height, width, 1)
    box: np.ndarray  # in `pixels`
    place: np.ndarray  # its centre in the frame that it came from


@dataclass(frozen=True)
class Example:
    picture: np.ndarray
    vehicles: np.ndarray  # (n, 4)
    doubtful: np.ndarray  # (n, 4): neither vehicle nor background


@dataclass(frozen=True)
class Camera:
    examples: list[Example]
    cutouts: list[Cutout]

    def draw_vehicle(self, random: np.random.Generator) -> tuple[Example, np.ndarray]:
        """Draw a frame and a box in it. Rare places and sizes come up more than they occur."""
        vehicles, chances = self._chances
        return vehicles[np.searchsorted(chances, random.uniform(0, chances[-1]))]

    @cached_property
    def _chances(self) -> tuple[list[tuple[Example, np.ndarray]], np.ndarray]:
        vehicles = [(example, box) for example in self.examples for box in example.vehicles]
        boxes = np.array([box for _, box in vehicles])
        typical = np.median(sides(boxes))
        kinds = np.c_[centres(boxes) // (_PLACE * typical), np.log2(sides(boxes) / typical).round()]
        _, kind, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
        alike = counts[kind.ravel()]
        return vehicles, np.cumsum(1 / (alike + _RARE * np.median(alike)))


def cut_out(example: Example, background: np.ndarray, box: np.ndarray) -> Cutout | None:
    """Cut out the convex outline of what differs from the background, if it fills the box."""
    start = np.maximum(np.floor(box[:2]).astype(int) - _FRINGE, 0)
    end = np.ceil(box[2:]).astype(int) + _FRINGE
    window = np.s_[start[1] : end[1], start[0] : end[0]]
    pixels = example.picture[window]
    changed = cv2.absdiff(pixels, background[window]).max(2) > _LEAST_CHANGE
    inner = np.argwhere(changed[_FRINGE:-_FRINGE, _FRINGE:-_FRINGE])[:, ::-1] + _FRINGE
    if len(inner) <= _LEAST_FILL * np.prod(box[2:] - box[:2]):
        return None
    outline = cv2.convexHull(inner.astype(np.int32))
    solid = cv2.fillConvexPoly(np.zeros(changed.shape, np.float32), outline, 1.0)
    opacity = np.minimum(1.5 * cv2.blur(solid, (3, 3)), 1)
    return Cutout(pixels, opacity[..., None], box - np.tile(start, 2), centres(box))


def contact_sheet(cameras: Sequence[Camera]) -> bytes:
    """Draw a JPEG with a row for each camera. Trusted boxes are green, doubtful ones magenta."""
    rows = []
    for camera in spread(cameras, _MOST_CAMERAS):
        busy = [example for example in camera.examples if len(example.vehicles)]
        row = np.hstack([_drawn(example) for example in spread(busy, _COLUMNS)])
        rows.append(np.pad(row, ((0, 0), (0, _COLUMNS * _WIDTH - row.shape[1]), (0, 0))))
    return cv2.imencode(".jpg", np.vstack(rows)[..., ::-1])[1].tobytes()


def _drawn(example: Example) -> np.ndarray:
    height, width = example.picture.shape[:2]
    picture = cv2.resize(example.picture, (_WIDTH, max(1, round(height * _WIDTH / width))))
    for boxes, colour in ((example.doubtful, _DOUBTFUL), (example.vehicles, _TRUSTED)):
        for box in np.rint(boxes * _WIDTH / width).astype(int).tolist():
            cv2.rectangle(picture, box[:2], box[2:], colour)
    return picture


@dataclass(frozen=True)
class Course:
    cameras: list[Camera]
    input_size: int  # the long side of each picture
    crop_side: int


def choose_input_size(lessons: Sequence[Lesson]) -> int:
    """Keep the frames' own size, unless the camera with the smallest vehicles calls for another."""
    share = min(np.median(sides(lesson.vehicles)) / _long_side(lesson) for lesson in lessons)
    size = np.clip(max(map(_long_side, lessons)), _LEAST_SIDE / share, _MOST_SIDE / share)
    return _whole_strides(size, _INPUT_SIZES)


def build_course(lessons: Sequence[Lesson], input_size: int | None) -> Course:
    size = input_size or choose_input_size(lessons)
    cameras = [_camera(lesson, size, _MOST_BYTES / len(lessons)) for lesson in lessons]
    boxes = np.concatenate([lesson.vehicles * size / _long_side(lesson) for lesson in lessons])
    longest = np.quantile((boxes[:, 2:] - boxes[:, :2]).max(1), 0.95)
    crop = max(4.5 * np.median(sides(boxes)), 1.5 * longest)
    return Course(cameras, size, _whole_strides(crop, _CROP_SIDES))


def _camera(lesson: Lesson, input_size: int, most_bytes: float) -> Camera:
    video, scale = lesson.footage.video, input_size / _long_side(lesson)
    size = max(1, round(video.width * scale)), max(1, round(video.height * scale))
    count = max(1, int(most_bytes / (3 * size[0] * size[1])))
    # On a quiet road the frames with vehicles are few, and have to be kept.
    busy = np.unique(lesson.tracks.frame[lesson.is_trusted]).tolist()
    numbers = spread(busy, count)
    numbers += spread(sorted({*lesson.frames} - {*busy}), len(numbers) // 4)
    numbers.sort()
    with FrameReader(video) as reader:
        examples = [
            # Linear, as the detector resizes a frame.
            Example(cv2.resize(frame, size), *(boxes * scale for boxes in lesson.boxes_of(number)))
            for number, frame in zip(numbers, reader.read_frames(numbers), strict=True)
        ]
    background = empty_scene([example.picture for example in spread(examples, MOST_SAMPLES)])
    vehicles = [(example, box) for example in examples for box in example.vehicles]
    cutouts = (cut_out(each, background, box) for each, box in spread(vehicles, _MOST_CUTOUTS))
    return Camera(examples, [cutout for cutout in cutouts if cutout])


def _long_side(lesson: Lesson) -> int:
    return max(lesson.footage.video.width, lesson.footage.video.height)


def _whole_strides(size: float, limits: tuple[int, int]) -> int:
    return int(np.clip(STRIDE * round(size / STRIDE), *limits))
