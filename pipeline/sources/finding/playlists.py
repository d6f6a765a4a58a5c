"""HLS playlists and FFmpeg concat lists: files that make a recording of other files.

FFmpeg is given a rewritten list with the parts' full paths, so it reads just the files that are
hashed and watched.
"""

import codecs
import os
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

from pipeline.errors import InputError
from pipeline.sources.recording import Recording

MAX_BYTES = 1 << 24
MAX_DEPTH = 4
_ADDRESS = re.compile(r"[a-z][a-z0-9+.-]*://", re.I)
_URI = re.compile(r'URI="([^"]*)"')
_BARE_LIST = re.compile(r"(\s*#.*\n)*\s*file\s+\S")
_TIMES = ("duration", "inpoint", "outpoint")


@dataclass(frozen=True)
class Playlist:
    format: str  # FFmpeg's name for it
    text: str
    media: list[Path]  # the files that are played
    others: list[Path]  # keys, headers, and the lists and files of other qualities


class NotOnDisk(InputError):
    """A playlist names a network address."""


def playlist_format(path: Path, needs_header: bool = False) -> str | None:
    """Tell a playlist's format by its content, as FFmpeg does, whatever the file is called."""
    try:
        head = _text(path, 4096).lstrip() if path.is_file() else ""
    except OSError:
        return None
    if head.startswith("#EXTM3U") and "#EXT-X-" in head:
        return "hls"
    is_list = head.startswith("ffconcat") or (not needs_header and _BARE_LIST.match(head))
    return "concat" if is_list else None


def read_playlist(path: Path, depth: int = 0) -> Playlist | None:
    """Read a playlist, or return None if the file is not one."""
    if (kind := playlist_format(path)) is None:
        return None
    if depth == MAX_DEPTH:
        raise InputError(f"{path} names itself, or lists are nested over {MAX_DEPTH} deep.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MiB, the most for a playlist.")
    lines = [line.strip() for line in re.split("[\r\n]", _text(path, MAX_BYTES)) if line.strip()]
    if kind == "concat":
        playlist = _concat(path, lines)
    elif any(line.startswith("#EXT-X-STREAM-INF") for line in lines):
        playlist = _best_variant(path, lines, depth)
    else:
        playlist = _segments(path, lines)
    if not playlist.media:
        raise InputError(f"The playlist {path} names no file. Remove it.")
    return playlist


def as_recording(path: Path, playlist: Playlist | None = None) -> Recording:
    """A file, with whatever it names if it is a playlist."""
    playlist = playlist or read_playlist(path)
    named = dict.fromkeys(playlist.media + playlist.others) if playlist else {}
    beside = (f.relative_to(path.parent) if f.is_relative_to(path.parent) else f for f in named)
    return Recording(path, listed=tuple(map(str, beside)))


def _text(path: Path, size: int) -> str:
    with path.open("rb") as file:
        content = file.read(size)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # from PowerShell's `>`
        return content.decode("utf-16", errors="replace")
    return os.fsdecode(content.removeprefix(codecs.BOM_UTF8))


def _locate(playlist: Path, entry: str) -> Path:
    name = re.sub("^file:(//)?", "", entry)
    if _ADDRESS.match(name):
        raise NotOnDisk(
            f"{playlist} names a network address, and footage is read only from files. "
            "Download the recording, or remove the playlist."
        )
    for spelling in name, unquote(name), name.replace("\\", "/"):
        if os.path.isfile(file := playlist.parent / spelling):  # noqa: PTH113 (never raises)
            return file
    raise InputError(f"{playlist} names {entry}, which is missing. Copy it, or remove the list.")


def _media(playlist: Path, entry: str) -> Path:
    if playlist_format(file := _locate(playlist, entry), needs_header=True):
        raise InputError(f"{playlist} names another list, {entry}. List the video files instead.")
    return file


def _segments(path: Path, lines: list[str]) -> Playlist:
    playlist = Playlist("hls", "", [], [])

    def full_path(entry: str, files: list[Path]) -> str:
        files.append(_media(path, entry))
        return f"file:{files[-1].absolute()}"

    def attribute(uri: re.Match[str]) -> str:
        return 'URI="{}"'.format(re.sub(r'["\\]', r"\\\g<0>", full_path(uri[1], playlist.others)))

    kept = []
    for line in lines:
        if line.startswith(("#EXT-X-KEY", "#EXT-X-MAP")):
            kept.append(_URI.sub(attribute, line))
        elif not line.startswith("#"):
            kept.append(full_path(line, playlist.media))
        elif "URI=" not in line:
            kept.append(line)
    # Without an end mark, as a stopped recorder leaves it, FFmpeg would skip ahead and wait.
    return replace(playlist, text="\n".join([*kept, "#EXT-X-ENDLIST\n"]))


def _best_variant(path: Path, lines: list[str], depth: int) -> Playlist:
    """A master playlist offers one recording in several qualities, and perhaps its sound."""
    best, most, bandwidth = Playlist("hls", "", [], []), -1, 0
    named: list[Path] = []
    for line in lines:
        if match := re.match(r"#EXT-X-STREAM-INF.*[:,]BANDWIDTH=(\d{1,18})", line):
            bandwidth = int(match[1])
        extra = _URI.search(line) if line.startswith(("#EXT-X-MEDIA:", "#EXT-X-I-FRAME")) else None
        if extra or not line.startswith("#"):
            file = _locate(path, extra[1] if extra else line)
            if (variant := read_playlist(file, depth + 1)) is None:
                raise InputError(f"{path} names {file.name}, which is not a playlist.")
            named += [file, *variant.media, *variant.others]
            if not extra and bandwidth > most:
                best, most = variant, bandwidth
    played = set(best.media)
    return replace(best, others=[file for file in named if file not in played])


def _concat(path: Path, lines: list[str]) -> Playlist:
    kept, parts = ["ffconcat version 1.0"], []
    for line in lines:
        if line.startswith(("#", "ffconcat")):
            continue
        try:
            directive, value = shlex.split(line)
        except ValueError:
            directive = ""
        if directive == "file":
            parts.append(_media(path, value))
            quoted = str(parts[-1].absolute()).replace("'", r"'\''")
            kept.append(f"file 'file:{quoted}'")
        elif directive in _TIMES and re.fullmatch(r"[\d:.]+[mu]?s?", value):
            kept.append(f"{directive} {value}")
        else:
            raise InputError(
                f"Cannot read the line `{line[:80]}` of {path}. A concat list may have "
                f"file 'NAME', {', '.join(_TIMES)} and comments."
            )
    return Playlist("concat", "\n".join(kept) + "\n", parts, [])
