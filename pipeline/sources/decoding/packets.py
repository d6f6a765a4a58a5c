"""H.264 and H.265 packets that hold no picture, such as a recorder's notes between two frames.

The decoder refuses one as it does a damaged frame, though nothing is lost.
"""

_START_CODE = b"\0\0\1"
# For each codec: a unit's type from its first byte, the types that are no part of a picture, and
# the byte of the codec's header that gives the width of a unit's length.
_CODECS = {
    "h264": (lambda byte: byte & 0x9F, range(6, 14), 4),
    "hevc": (lambda byte: byte >> 1, range(32, 41), 21),
}


def holds_no_picture(packet: bytes, codec: str, header: bytes | None) -> bool:
    if codec not in _CODECS:
        return False
    type_of, others, at = _CODECS[codec]
    if header and len(header) > at and header[0] == 1:
        units = _split_by_lengths(packet, (header[at] & 3) + 1)
    else:
        before, *units = packet.split(_START_CODE)
        units = [] if any(before) else units
    return bool(units) and all(unit and type_of(unit[0]) in others for unit in units)


def _split_by_lengths(packet: bytes, width: int) -> list[bytes]:
    """Split a packet into its units. There are none unless their stated lengths add up."""
    units, start = [], 0
    while start < len(packet):
        end = start + width + int.from_bytes(packet[start : start + width])
        units.append(packet[start + width : end])
        start = end
    return units if start == len(packet) else []
