"""Taking one member out of a ZIP archive, on a server or on disk, without reading the rest."""

import io
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import IO

from pipeline.errors import InputError
from pipeline.sources.download.http import WebFile
from pipeline.sources.download.transfer import Corrupt, writing

_BLOCK = 1 << 20
_LOCAL_HEADER = struct.Struct("<4s22xHH")  # signature, ..., lengths of the name and the extras
_ENCRYPTED = 0x1


@dataclass(frozen=True)
class Member:
    start: int  # of its packed bytes in the archive
    packed_size: int
    size: int
    crc: int
    is_deflated: bool


class RangeReader(io.RawIOBase):
    """A file on a server that `zipfile` can seek in."""

    def __init__(self, file: WebFile, size: int) -> None:
        self._file, self._size, self._position = file, size, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("seek before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._position + size, self._size)
        content = b"".join(self._file.chunks(self._position, stop))
        self._position += len(content)
        return content


def find_member(archive: IO[bytes] | RangeReader, file_name: str, origin: str) -> Member:
    """The member with this base name, in whichever folder. `origin` is for messages."""
    try:
        with zipfile.ZipFile(archive) as directory:
            entry = _choose(directory.infolist(), file_name, origin)
        archive.seek(entry.header_offset)
        signature, *lengths = _LOCAL_HEADER.unpack(archive.read(_LOCAL_HEADER.size))
        if signature != b"PK\3\4":
            raise zipfile.BadZipFile(f"{file_name} is not where the directory puts it")
    except (zipfile.BadZipFile, struct.error, OSError, ValueError) as error:
        raise InputError(
            f"{origin} is not a readable ZIP archive ({error}). Use a mirror or a local copy."
        ) from error
    return Member(
        start=entry.header_offset + _LOCAL_HEADER.size + sum(lengths),
        packed_size=entry.compress_size,
        size=entry.file_size,
        crc=entry.CRC,
        is_deflated=entry.compress_type == zipfile.ZIP_DEFLATED,
    )


def _choose(entries: list[zipfile.ZipInfo], file_name: str, origin: str) -> zipfile.ZipInfo:
    # Windows paths split at either slash, and archives come with both.
    matches = [e for e in entries if PureWindowsPath(e.filename).name.lower() == file_name.lower()]
    if not matches:
        raise InputError(f"{origin} holds no {file_name}. Choose another video, or use a mirror.")
    for entry in matches:
        path = PureWindowsPath(entry.filename)
        if path.anchor or ".." in path.parts:
            raise InputError(
                f"{origin} has a member named {entry.filename!r}, which points outside the "
                "archive's folder. Nothing was taken from it. Use another copy of the archive."
            )
    if len({(entry.CRC, entry.file_size) for entry in matches}) > 1:
        raise InputError(
            f"{origin} holds {len(matches)} different files named {file_name}. "
            "Unpack the one that you want and use it as a local video."
        )
    entry = matches[0]
    is_plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if entry.flag_bits & _ENCRYPTED or not is_plain:
        raise InputError(
            f"{file_name} in {origin} is encrypted, or packed by another method than deflate. "
            "Unpack it with 7-Zip and use it as a local video."
        )
    return entry


def unpack(member: Member, packed: Path, offset: int, target: Path) -> Path:
    """Unpack the bytes at `offset` of `packed` to a checked, temporary file beside `target`."""
    temporary = target.with_name(f"{target.name}.unpacked.part")
    entry = zipfile.ZipInfo(target.name)
    entry.compress_type = zipfile.ZIP_DEFLATED if member.is_deflated else zipfile.ZIP_STORED
    entry.compress_size, entry.file_size, entry.CRC = member.packed_size, member.size, member.crc
    try:
        with packed.open("rb") as source, writing(temporary, "wb") as write:
            source.seek(offset)
            content = zipfile.ZipExtFile(source, "r", entry)  # It stops at the size listed.
            while block := content.read(_BLOCK):
                write(block)
        if (size := temporary.stat().st_size) != member.size:
            raise Corrupt(f"it unpacks to {size:,} bytes, not {member.size:,}")
    except BaseException as error:
        temporary.unlink(missing_ok=True)
        if isinstance(error, zipfile.BadZipFile | zlib.error | EOFError):
            raise Corrupt(f"it does not unpack to data with the CRC-32 {member.crc:08x}") from error
        raise
    return temporary
