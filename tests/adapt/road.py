"""A road whose cars move further than their length between frames, with their true boxes."""

import numpy as np

from benchmarks.models import CONF
from pipeline.adapt.footage import TrainingFootage
from pipeline.opencv import import_cv2
from pipeline.project.compose import compose_params
from pipeline.study.validation import validate
from pipeline.study.videos import fetch_videos

cv2 = import_cv2()

WIDTH, HEIGHT, LENGTH = 256, 128, 28
LANES = ((8, 31), (48, 37), (88, -34))  # top, and pixels a frame


def cars(frame):
    """Rows of left, top, right, bottom and the car's number, for each that shows at all."""
    rows = []
    for lane, (top, speed) in enumerate(LANES):
        for car in range(frame // 3 - 5, frame // 3 + 2):
            number = 3 * (car + 10) + lane
            delay, sway = np.random.default_rng(number).integers((40, 10))
            front = abs(speed) * (frame - 3 * car) - delay
            left = front - LENGTH if speed > 0 else WIDTH - front
            if -LENGTH < left < WIDTH:
                rows.append((left, top + sway, left + LENGTH, top + sway + 18, number))
    return np.array(rows).reshape(-1, 5)


def true_boxes(frame):
    """Those of which half shows, cut to the frame."""
    boxes = cars(frame)[:, :4].clip(0, (WIDTH, HEIGHT) * 2)
    return boxes[boxes[:, 2] - boxes[:, 0] >= LENGTH / 2]


def colour(number):
    return np.random.default_rng(number).permutation([20, 240, 10 * (number % 25)])


def picture(frame):
    """With a lamp that blinks and stays put, which `motion` takes for a vehicle."""
    pixels = np.random.default_rng(0).integers(104, 116, (HEIGHT, WIDTH, 3), np.uint8)
    if frame % 20 < 7:
        pixels[38:46, 100:130] = 255
    for left, top, right, bottom, number in cars(frame):
        pixels[top:bottom, max(left, 0) : right] = colour(number)
        pixels[top + 3 : bottom - 3, max(left + 8, 0) : max(left + 13, 0)] = 30
    return pixels


def write_road(folder, frames, zoom=1):
    folder.mkdir(parents=True)
    for frame in frames:
        pixels = cv2.resize(picture(frame), None, fx=zoom, fy=zoom)
        cv2.imwrite(str(folder / f"{frame}.png"), pixels[..., ::-1])
    return folder


def study(path, cache, *overrides):
    given = ["videos=local", f"videos.path={path}", "videos.fps=3", f"cache={cache}", "device=cpu"]
    given += ["detector=adapted", "frames_per_slot=1", "max_age=3"]
    return validate(compose_params(CONF, [*given, *overrides]))


def whole(settings):
    return [TrainingFootage(video, range(video.frames)) for video in fetch_videos(settings)]
