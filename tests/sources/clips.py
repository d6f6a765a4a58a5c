"""Small videos whose frames show their own number."""

import numpy as np

from pipeline.opencv import import_cv2

cv2 = import_cv2()
BITS = 8


def write_clip(path, frames=60, codec="mp4v", size=(64, 48), fps=10, grey=False):
    """The top half is the frame's number in binary. Below is a red and a noisy quarter."""
    width, height = size
    path.parent.mkdir(parents=True, exist_ok=True)
    # Only OpenCV's own encoder keeps an odd size.
    backend = cv2.CAP_OPENCV_MJPEG if width % 2 else cv2.CAP_FFMPEG
    writer = cv2.VideoWriter(
        str(path), backend, cv2.VideoWriter.fourcc(*codec), fps, size, not grey
    )
    assert writer.isOpened()
    random = np.random.default_rng(0)
    for number in range(frames):
        frame = random.integers(0, 256, (height, width, 3), dtype=np.uint8)
        frame[:, : width // 2] = (0, 0, 255)
        frame[: height // 2] = 255 * ((number >> np.arange(width) * BITS // width) & 1)[:, None]
        writer.write(frame[..., 2].copy() if grey else frame)
    writer.release()
    return path


def number_of(frame):
    height, width = frame.shape[:2]
    centres = ((np.arange(BITS) + 0.5) * width / BITS).astype(int)
    return int((frame[height // 4, centres, 1] > 127) @ (1 << np.arange(BITS)))
