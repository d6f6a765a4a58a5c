"""The frames that a reader may jump to, as text that travels with a `Video`."""

import base64
import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

MAX_KEYFRAMES = 4096
_ROW = struct.Struct("<IqII")


class Keyframe(NamedTuple):
    number: int
    timestamp: int  # of its packet, as is the next
    packet_crc: int
    picture_crc: int


def to_text(keyframes: Sequence[Keyframe]) -> str:
    """Pack the keyframes as text, thinning them evenly if there are too many."""
    kept = keyframes[:: max(math.ceil(len(keyframes) / MAX_KEYFRAMES), 1)]
    return base64.b64encode(b"".join(_ROW.pack(*keyframe) for keyframe in kept)).decode()


def from_text(text: str, start: int = 0, stop: float = math.inf) -> list[Keyframe]:
    """Unpack the keyframes between two frames, and number them from `start`."""
    rows = _ROW.iter_unpack(base64.b64decode(text))
    return [Keyframe(number - start, *rest) for number, *rest in rows if start <= number < stop]
