"""From a decoder's frames to arrays."""

import zlib
from typing import Any

import numpy as np

from pipeline.opencv import import_cv2

_HDR_TRANSFERS = (16, 18)  # PQ and HLG
_BT709 = 1


class Converter:
    """To RGB, upright and at the size of the video's first frame.

    Cached shards were made from OpenCV's pixels, so every choice here is the one that it makes.
    """

    def __init__(self, first: Any) -> None:
        from av.video.reformatter import VideoReformatter

        self._reformatter = VideoReformatter()
        self._size = first.width, first.height
        self._turns = first.rotation // 90 if first.rotation % 90 == 0 else 0

    def __call__(self, frame: Any) -> np.ndarray:
        is_hdr = frame.color_trc in _HDR_TRANSFERS
        tones: Any = {"dst_color_trc": _BT709, "dst_color_primaries": _BT709} if is_hdr else {}
        # By way of BGR: from 10 bits, FFmpeg rounds the two orders differently.
        converted = self._reformatter.reformat(
            frame, *self._size, "bgr24", interpolation="BICUBIC", threads=1, **tones
        )
        cv2 = import_cv2()
        return cv2.cvtColor(np.rot90(converted.to_ndarray(), self._turns), cv2.COLOR_BGR2RGB)


def brightness(frame: Any) -> np.ndarray:
    """(height, width) uint8; where it can be, a view of the decoder's own plane."""
    layout = frame.format
    if not (layout.is_planar and layout.components[0].is_luma and layout.components[0].bits == 8):
        return frame.reformat(format="gray", threads=1).to_ndarray()
    plane = frame.planes[0]
    if plane.line_size < 0:  # stored bottom up
        return frame.reformat(format="rgb24", threads=1).to_ndarray()[..., 1]
    return np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width]


def picture_crc(frame: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(brightness(frame)).data)
