"""Footage as cameras and recorders write it, and OpenCV's straight decode as the truth."""

from fractions import Fraction

import av
import numpy as np

from pipeline.opencv import open_capture

FPS = 15
CODECS = {
    "xvid": ("mpeg4", {"bf": "2", "qmax": "4"}),
    "h264": ("libx264", {"preset": "veryfast", "crf": "18", "x264-params": "scenecut=0:b-adapt=0"}),
    "open": ("libx264", {"preset": "veryfast", "x264-params": "open-gop=1:b-adapt=0"}),
    "refresh": ("libx264", {"preset": "veryfast", "x264-params": "intra-refresh=1"}),
    "h265": ("libx265", {"preset": "ultrafast", "x265-params": "log-level=none:pools=none"}),
    "mpeg2": ("mpeg2video", {"bf": "2"}),
    "mjpeg": ("mjpeg", {"color_range": "pc"}),
}


def road(numbers, size=(128, 96), seed=0):
    """Three cars that cross a grey road, at these moments."""
    (width, height), pictures = size, []
    offsets = np.random.default_rng(seed).integers(0, 100, 3)
    cars = [(2, 150, (250, 240, 0)), (-3, 173, (255, 255, 255)), (4, 199, (0, 0, 90))]
    for number in range(numbers) if isinstance(numbers, int) else numbers:
        picture = np.full((96, 128, 3), 96, np.uint8)
        for lane, (speed, period, colour) in enumerate(cars):
            x = (offsets[lane] + speed * number) % period
            picture[10 + 28 * lane : 26 + 28 * lane, max(x - 26, 0) : x] = colour
        pictures.append(
            picture[np.arange(height) * 96 // height][:, np.arange(width) * 128 // width]
        )
    return pictures


def film(
    path, pictures, codec="h264", times=None, gop=15, muxer=None, pix_fmt="yuv420p", **options
):
    """`times` are in frames. `muxer` has the container's options."""
    path.parent.mkdir(parents=True, exist_ok=True)
    name, defaults = CODECS[codec]
    defaults = {
        key: value for key, value in defaults.items() if key != "crf" or "qp" not in options
    }
    rotation, flip = options.pop("rotation", 0), options.pop("flip", None)
    with av.open(str(path), "w", options.pop("format", None), container_options=muxer) as file:
        stream = file.add_stream(name, 25 if codec == "mpeg2" else FPS, defaults | options)
        stream.height, stream.width = pictures[0].shape[:2]
        stream.pix_fmt, stream.gop_size, stream.thread_count = pix_fmt, gop, 1
        if codec == "xvid":
            stream.codec_tag = "XVID"
        if rotation or flip:
            stream.set_display_rotation(rotation, hflip=flip == "hflip", vflip=flip == "vflip")
        for picture, time in zip(pictures, times or range(len(pictures)), strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgb24")
            frame.pts, frame.time_base = time, 1 / Fraction(stream.codec_context.framerate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def playlist(path, pictures, **muxer):
    """HLS, in segments of two seconds."""
    return film(path, pictures, muxer={"hls_time": "2", "hls_list_size": "0", **muxer})


def straight_decode(path):
    capture, frames = open_capture(path), []
    while (read := capture.read())[0]:
        frames.append(read[1][..., ::-1])
    return frames
