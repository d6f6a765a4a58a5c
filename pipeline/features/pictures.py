"""The few frames of each video that the report shows, as JPEG."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from pipeline.opencv import import_cv2
from pipeline.sources.video import FrameReader, Video

log = logging.getLogger(__name__)

# Where in a video the sample frames should be.
SAMPLE_PLACES = (0.3, 0.5, 0.7, 0.9)
JPEG_QUALITY = 85


def choose_samples(offered: Sequence[int]) -> list[int]:
    """Pick the nearest of these rising indices to each place, and always one in the last fifth."""
    last = offered[-1]
    chosen = {min(offered, key=lambda i: (abs(i - place * last), -i)) for place in SAMPLE_PLACES}
    if max(chosen) < 0.8 * (last + 1):
        chosen.add(last)
    return sorted(chosen)


def read_pictures(video: Video, frames: range, indices: Iterable[int]) -> dict[int, bytes]:
    """Decode the pictures that no shard holds. They are not worth downloading a video again."""
    if not all(file.is_file() for file in video.files):
        log.warning("%s is gone, so the report will show no frame of it", video.path)
        return {}
    with FrameReader(video) as reader:
        return {i: jpeg(next(reader.read(frames[i], frames[i] + 1, 1))) for i in indices}


def jpeg(frame: np.ndarray) -> bytes:
    cv2 = import_cv2()
    options = [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY]
    return cv2.imencode(".jpg", cv2.cvtColor(frame, cv2.COLOR_RGB2BGR), options)[1].tobytes()
