"""From a decoder's frames to arrays."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.opencv import import_cv2
from pipeline.sources.decoding import depth

DEEP_SCALE = 2**16
_HDR_TRANSFERS = (16, 18)  # PQ and HLG
_BT709 = 1
_RARE_MATRICES = {8: "YCgCo", 10: "BT.2020 constant luminance", 11: "SMPTE 2085", 14: "ICtCp"}


class Converter:
    """Converts frames to RGB, upright and at the size of the video's first frame.

    Cached shards were made from OpenCV's pixels, so every choice here is the one that it makes,
    except that it ignores a mirror and stretches nothing. `Video.content_key` tells those apart.
    """

    def __init__(self, first: Any, path: Path | str = "The video") -> None:
        from av.video.reformatter import VideoReformatter

        self._path, self._reformatter = path, VideoReformatter()
        self._size = first.width, first.height
        self._turns = first.rotation // 90 if first.rotation % 90 == 0 else 0
        self.is_mirrored = _is_mirrored(first)

    def __call__(self, frame: Any, levels: depth.Levels = ()) -> np.ndarray:
        cv2 = import_cv2()
        if levels:
            picture = cv2.resize(depth.to_rgb(deep_pixels(frame), levels), self._size)[..., ::-1]
        else:
            picture = self._to_bgr(frame)
        upright = np.rot90(picture[::-1] if self.is_mirrored else picture, self._turns)
        return cv2.cvtColor(upright, cv2.COLOR_BGR2RGB)

    def _to_bgr(self, frame: Any) -> np.ndarray:
        import av

        is_hdr = frame.color_trc in _HDR_TRANSFERS
        tones: Any = {"dst_color_trc": _BT709, "dst_color_primaries": _BT709} if is_hdr else {}
        # By way of BGR: from 10 bits, FFmpeg rounds the two orders differently.
        try:
            converted = self._reformatter.reformat(
                frame, *self._size, "bgr24", interpolation="BICUBIC", threads=1, **tones
            )
        except (av.FFmpegError, OSError) as error:
            raise InputError(
                f"{self._path} has colours that FFmpeg cannot convert to RGB: {frame.format.name} "
                f"with the colour matrix {_RARE_MATRICES.get(frame.colorspace, frame.colorspace)}, "
                f"primaries {frame.color_primaries} and transfer {frame.color_trc}. If those tags "
                "are wrong, replace them with `ffmpeg -i IN -vf setparams=colorspace=bt709:"
                "color_primaries=bt709:color_trc=bt709 OUT`."
            ) from error
        return converted.to_ndarray()


def _is_mirrored(frame: Any) -> bool:
    """Whether a player turns the picture upside down before it rotates it."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return False
    return bool(np.linalg.det(np.frombuffer(matrix, np.int32).reshape(3, 3)[:2, :2]) < 0)


def is_deep(frame: Any) -> bool:
    """Whether it has a sensor's values: deep grey or 16-bit RGB. Deep YUV is for a screen."""
    bits = frame.format.components[0].bits
    if frame.format.is_rgb:
        return bits == 16 and "f16" not in frame.format.name
    return frame.format.name.startswith(("gray", "ya")) and bits > 8


def deep_pixels(frame: Any) -> np.ndarray:
    """Return (height, width) grey or (height, width, 3) RGB, in which `DEEP_SCALE` is white."""
    if frame.format.is_rgb:
        return frame.reformat(format="rgb48le", threads=1).to_ndarray()
    if frame.format.name.startswith("grayf"):
        return frame.reformat(format="grayf32le", threads=1).to_ndarray() * DEEP_SCALE
    return frame.reformat(format="gray16le", threads=1).to_ndarray()


def brightness(frame: Any) -> np.ndarray:
    """Return (height, width) uint8 grey, as a view of the decoder's own plane where it can be."""
    layout = frame.format
    if not (layout.is_planar and layout.components[0].is_luma and layout.components[0].bits == 8):
        return frame.reformat(format="gray", threads=1).to_ndarray()
    plane = frame.planes[0]
    if plane.line_size < 0:  # stored bottom up
        return frame.reformat(format="rgb24", threads=1).to_ndarray()[..., 1]
    return np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width]


def picture_crc(frame: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(brightness(frame)).data)
