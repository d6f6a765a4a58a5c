"""Whether a video file holds all the bytes that its container announces.

The frame count in a header cannot show this alone. It is often worked out from a duration that
a longer sound track or a trimmed start has stretched. FFmpeg tells where an MP4 file should end,
but takes a cut in Matroska or WMV for the end of the file.
"""

import math
import struct
from pathlib import Path

_MATROSKA = b"\x1a\x45\xdf\xa3"
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_ASF = bytes.fromhex("3026b2758e66cf11")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_HEAD = _TAIL = 4096


def has_exact_count(path: Path) -> bool:
    """True of an AVI file whose writer went back to fill in the header."""
    with path.open("rb") as file:
        head = file.read(12)
    return head[:4] == b"RIFF" and head[8:] == b"AVI " and head[4:8] not in (b"\xff" * 4, bytes(4))


def lacks_its_end(path: Path) -> bool:
    """True if the file is shorter than it says, or ends in the zeros of an unfinished copy."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEAD)
        file.seek(max(size - _TAIL, 0))
        tail = file.read()
    try:
        if head[4:8] in _FIRST_BOXES:
            announced = _end_of_samples(path)
        elif head.startswith(_MATROSKA):
            announced = _end_of_segment(head)
        elif head.startswith(_ASF):
            (announced,) = struct.unpack_from("<Q", head, head.index(_ASF_PROPERTIES) + 40)
        elif head.startswith(b"FLV"):
            announced = struct.unpack_from(">d", head, head.index(b"\x08filesize\0") + 10)[0]
        else:
            return False
    except (ValueError, IndexError, struct.error):
        announced = 0
    return announced > size or not any(tail)


def _end_of_samples(path: Path) -> float:
    """MP4 and QuickTime list every sample's place, in an index that a cut may have taken."""
    import av

    try:
        with av.open(str(path.absolute()), "r", "mp4", metadata_errors="ignore") as container:
            indexes = [stream.index_entries for stream in container.streams]
            return max((index[-1].pos + index[-1].size for index in indexes if index), default=0)
    except av.FFmpegError:
        return math.inf


def _end_of_segment(head: bytes) -> int:
    """Find where a Matroska or WebM file should end, or 0 if it was written live."""
    start = head.index(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    width = 9 - head[start].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(head[start : start + width]) & unknown
    return 0 if length == unknown else start + width + length
