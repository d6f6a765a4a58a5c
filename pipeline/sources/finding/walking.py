"""Listing the files below a folder of footage."""

from collections.abc import Iterator
from pathlib import Path

from pipeline.errors import InputError

_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "#recycle")


def is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name in _SYSTEM_FOLDERS


def walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Files and hidden folders, following links except those that lead in a circle."""
    if folder.resolve() in above:
        return
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"videos.path: cannot list {folder}: {error.strerror}.") from error
    for entry in entries:
        if entry.is_dir() and not is_hidden(entry):
            yield from walk(entry, (*above, folder.resolve()))
        else:
            yield entry
