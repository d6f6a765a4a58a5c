"""The frames as a video stream, as cameras send them. The receiver runs the whole model.

The encoder has a fixed quantiser, no B-frames and no look-ahead, so each frame leaves at once.
A new instance starts with a keyframe, and the streams of successive instances play as one.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from pipeline.errors import InputError
from pipeline.sending.base import Way
from pipeline.settings.training import check_whole


class _Codec(NamedTuple):
    encoder: str
    decoder: str
    most_qp: int
    options: dict[str, str]  # with {qp} to fill in


# One thread each, so that the bytes do not depend on the machine's cores.
_QUICK = {"preset": "veryfast", "tune": "zerolatency"}
_X264 = "qp={qp}:keyint=infinite:scenecut=0"
_X265 = "qp={qp}:keyint=-1:scenecut=0:info=0:pools=none:frame-threads=1:log-level=none"
_SVT = "qp={qp}:rc=0:aq-mode=0:pred-struct=1:keyint=-1:scd=0:lp=1"
CODECS = {
    "h264": _Codec("libx264", "h264", 51, _QUICK | {"x264-params": _X264}),
    "h265": _Codec("libx265", "hevc", 51, _QUICK | {"x265-params": _X265}),
    "av1": _Codec("libsvtav1", "libdav1d", 63, {"preset": "10", "svtav1-params": _SVT}),
}
LEAST_SIDE = 64  # that all of these encoders take
# x264 opens with 600 bytes of text about itself, which no camera would repeat at each keyframe.
_X264_BANNER = re.compile(rb"\0\0\x01\x06\x05.*?(?=\0\0\0?\x01)", re.DOTALL)


@dataclass
class VideoStream(Way):
    qp: int
    codec: str = "h264"
    keyframe_seconds: float = 10

    sends = "frame"
    has_memory = True

    def __post_init__(self) -> None:
        if not isinstance(self.codec, str) or self.codec not in CODECS:
            raise InputError(f"codec={self.codec}: choose from {', '.join(CODECS)}")
        self._codec, self._frames = CODECS[self.codec], 0
        check_whole("qp", self.qp, 1, self._codec.most_qp)
        for role in ("encoder", "decoder"):
            if (name := getattr(self._codec, role)) not in av.codecs_available:
                raise InputError(
                    f"codec={self.codec} needs the {role} {name}, which this build of PyAV lacks; "
                    "PyAV's own wheels have it (pip install --force-reinstall --only-binary av av)"
                )

    def compress(self, value: np.ndarray) -> bytes:
        padding = [(0, _coded(side) - side) for side in value.shape[:2]]
        if any(after for _, after in padding):
            value = np.pad(value, [*padding, (0, 0)], "edge")
        frame = av.VideoFrame.from_ndarray(value, "rgb24").reformat(format="yuv420p", threads=1)
        frame.pts, self._frames = self._frames, self._frames + 1
        try:
            if not frame.pts:
                self._encoder = self._open_encoder(frame)
            stream = b"".join(map(bytes, self._encoder.encode(frame)))
        except av.FFmpegError as error:
            size = f"{frame.width}×{frame.height}"
            raise InputError(f"{self._codec.encoder} cannot encode {size}: {error}") from None
        if not stream:
            raise InputError(f"this build of {self._codec.encoder} holds frames back")
        return _X264_BANNER.sub(b"", stream) if self.codec == "h264" and not frame.pts else stream

    def decompress(self, stream: bytes) -> np.ndarray:
        (frame,) = self._decoder.decode(av.Packet(stream))
        height, width, _ = self.shapes[0]
        return frame.to_ndarray(format="rgb24", threads=1)[:height, :width]

    def _open_encoder(self, frame: av.VideoFrame) -> Any:
        os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 prints a page for each encoder.
        encoder: Any = av.CodecContext.create(self._codec.encoder, "w")
        encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "yuv420p"
        # With a fixed quantiser, the rate that the stream states changes none of its pictures.
        encoder.time_base, encoder.thread_count = Fraction(1, 30), 1
        encoder.options = {
            key: text.format(qp=self.qp) for key, text in self._codec.options.items()
        }
        with _same_priority():
            encoder.open()
        return encoder

    @cached_property
    def _decoder(self) -> Any:
        decoder = av.CodecContext.create(self._codec.decoder, "r")
        decoder.thread_count = 1
        return decoder


@contextmanager
def _same_priority() -> Iterator[None]:
    """Under root, SVT-AV1 gives its threads and the caller's real-time priority. Undo that."""
    if sys.platform != "linux":
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != policy:
            for thread in Path("/proc/self/task").iterdir():
                with suppress(ProcessLookupError):
                    os.sched_setscheduler(int(thread.name), policy, priority)


def _coded(side: int) -> int:
    """Colour is stored at half size, so a side has to be even."""
    return max(side + side % 2, LEAST_SIDE)
