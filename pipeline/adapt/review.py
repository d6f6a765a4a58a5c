"""A picture of the model-labelled boxes, for a person to judge the teacher by."""

from collections.abc import Sequence

import numpy as np

from pipeline.adapt.examples import Camera, Example
from pipeline.adapt.footage import spread
from pipeline.opencv import import_cv2

cv2 = import_cv2()

_MOST_CAMERAS, _COLUMNS, _WIDTH = 8, 3, 640
_TRUSTED, _DOUBTFUL = (0, 255, 0), (255, 0, 255)


def contact_sheet(cameras: Sequence[Camera]) -> bytes:
    """A JPEG with a row for each camera. Trusted boxes are green, and doubtful ones magenta."""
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
