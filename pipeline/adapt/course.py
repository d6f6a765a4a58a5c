"""From a teacher's lessons to training pictures, at the size that suits the vehicles in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.adapt.examples import Camera, Example, cut_out
from pipeline.adapt.footage import spread
from pipeline.adapt.links import sides
from pipeline.adapt.teacher import Lesson
from pipeline.models.motion.subtraction import MOST_SAMPLES, empty_scene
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


@dataclass(frozen=True)
class Course:
    cameras: list[Camera]
    input_size: int  # the long side of each picture
    crop_side: int


def choose_input_size(lessons: Sequence[Lesson]) -> int:
    """The frames' own size, unless the camera with the smallest vehicles calls for another."""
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
