"""Bytes to text: the one place where a user's file is opened and decoded."""

import codecs
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from pipeline.files.limits import MIB
from pipeline.files.messages import fault

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
ZIP, GZIP, ARRAY = b"PK\x03\x04", b"\x1f\x8b", b"\x93NUMPY"
_SIGNATURES = {
    ZIP: "a workbook or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    GZIP: "compressed with gzip",
    ARRAY: "a NumPy array",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}


@dataclass(frozen=True)
class Text:
    """A file's content, with every line ending in a line feed.

    `guessed` says that the file is in a code page that it does not name. Digits and separators are
    the same in all of them, so only letters outside ASCII can be wrong. A table's `delimiter`, and
    whether it has a `header`, are None unless they are known beforehand.
    """

    path: Path
    content: str
    guessed: bool
    delimiter: str | None = None
    header: bool | None = None


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> Text:
    return decode_text(path, read_bytes(path, max_bytes), encoding)


def decode_text(path: Path, data: bytes, encoding: str | None) -> Text:
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise fault(path, None, f"the file is {kind}. Save it as plain text, such as CSV.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    guessed = False
    if encoding:
        content = _decode(path, data, encoding)
    else:
        try:
            content = data.decode()
        except UnicodeDecodeError:
            content, guessed = data.decode("cp1252", errors="replace"), True
    # Old DOS tools end a file with Ctrl-Z.
    content = content.lstrip("\ufeff").removesuffix("\x1a")
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise fault(path, line, "there is a zero byte, so the file is damaged or is not text.")
    content = _without_fence(content)
    if not content or content.isspace():
        raise fault(path, None, "the file is empty.")
    return Text(path, content, guessed)


def comparable(name: str) -> str:
    """A name as it looks. macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _without_fence(content: str) -> str:
    """Drop the Markdown fence around text that was copied from a page, keeping line numbers."""
    opening = re.match(r"```\w*(?=\n)", content)
    if opening and content.rstrip().endswith("\n```"):
        return content[opening.end() :].rstrip().removesuffix("```")
    return content


def read_bytes(path: Path, max_bytes: int) -> bytes:
    chunks = []
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so count while reading as well.
            while size <= max_bytes and (chunk := file.read(MIB)):
                chunks.append(chunk)
                size = max(size, (len(chunks) - 1) * MIB + len(chunk))
    except FileNotFoundError:
        raise fault(path, None, "there is no such file.") from None
    except IsADirectoryError:
        raise fault(path, None, "this is a folder. Name a file.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, None, f"the file cannot be read: {cause}.") from None
    if size > max_bytes:
        raise fault(path, None, f"the file is larger than the limit of {max_bytes / MIB:g} MiB.")
    return b"".join(chunks)


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every digit and separator has a zero byte on the same side."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="ignore").count("\n") + 1
        message = f"this is not valid {encoding}. Save the file as UTF-8, or name its encoding."
        raise fault(path, line, message) from None
    except (LookupError, TypeError, ValueError):
        message = f"{encoding!r} is not a known encoding. Try one such as cp1250 or shift_jis."
        raise fault(path, None, message) from None
