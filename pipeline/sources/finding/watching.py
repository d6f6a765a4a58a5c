"""What DVC has to watch so that a change to any file of a recording is noticed.

A stage can depend on one path from the settings. That covers all but the files which a playlist
names in other places, and those in linked folders, which DVC does not enter.
"""

import zlib
from contextlib import suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.sources.finding.companions import choose_playlists
from pipeline.sources.finding.playlists import as_recording
from pipeline.sources.finding.walking import is_hidden, walk


def watched_path(path: Path) -> Path:
    """Return `path`, or a playlist's folder if that holds its files and not the study."""
    with suppress(InputError):  # The fetch stage names the fault.
        folder = path.parent.resolve()
        listed = as_recording(path).files[1:]
        is_there = any(file.parent.resolve().is_relative_to(folder) for file in listed)
        if is_there and not Path.cwd().resolve().is_relative_to(folder):
            return path.parent
    return path


def unwatched_files(path: Path) -> list[Path]:
    if path.is_dir():
        files = [file for file in walk(path) if not is_hidden(file)]
        playlists, _ = choose_playlists(files, warn=lambda _: None)
        files += [file for playlist in playlists for file in playlist.files]
    else:
        files = as_recording(path).files[1:]
    watched = watched_path(path).resolve()
    seen = {f for f in {file.parent for file in files} if f.resolve().is_relative_to(watched)}
    return [file for file in dict.fromkeys(files) if file.parent not in seen]


def stamp_of_unwatched(path: Path) -> int:
    """Return a number that changes with the unwatched files, or 0 if there are none."""
    with suppress(InputError, OSError):
        states = [(str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in unwatched_files(path)]
        return zlib.crc32(ascii(states).encode()) if states else 0
    return -1
