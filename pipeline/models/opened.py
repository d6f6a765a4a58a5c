"""The files of the study's folder that a user's class opens, as Python's audit events show them.

The cache keeps a note of each, with its digest when it was first seen. Shards are keyed only by
the files that differ from that, since a key cannot wait for the model to have run.
"""

import hashlib
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from pipeline.disk import read_json, sha256, write_json
from pipeline.errors import InputError
from pipeline.imports import is_library, is_ours
from pipeline.settings.params import cache_folder

_watched: set[str] = set()  # modules
_ignored: set[Path] = set()


def watch(modules: Iterable[str]) -> None:
    # Everyone opens files through the standard library, and so does the hook itself.
    own = {name for name in modules if name.partition(".")[0] not in sys.stdlib_module_names}
    if own and not _watched:
        sys.addaudithook(_on_event)
    _watched.update(own)


def ignore(path: Path) -> None:
    """Leave out a file or folder that is watched in another way, as weights are."""
    _ignored.add(path.absolute())


def first_digest(module: str, file: Path, digest: str) -> str:
    """Give the first digest noted for the file: `digest` if it is new, or outside a study."""
    with suppress(InputError):
        if not (note := _note(module, file)).exists():
            write_json(note, {"file": os.path.relpath(file), "digest": digest})
        return read_json(note)["digest"]
    return digest


def files_noted(module: str) -> dict[Path, str]:
    """List the module's noted files that still exist, with their first digests."""
    with suppress(InputError):
        notes = map(read_json, _note(module, Path()).parent.glob("*.json"))
        return {
            Path(n["file"]): n["digest"] for n in notes if n["digest"] and Path(n["file"]).is_file()
        }
    return {}


def _note(module: str, file: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.relpath(file))).hexdigest()[:16]
    return cache_folder() / "opened" / module / f"{name}.json"


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int) or not (module := _opener()):
        return
    with suppress(OSError, InputError, ValueError):  # The plug-in's own `open` names the fault.
        file = Path(os.fsdecode(arguments[0])).absolute()
        is_hidden = any(part.startswith(".") for part in file.relative_to(Path.cwd()).parts)
        if is_hidden or file.suffix in (".py", ".pyc") or is_library(file):
            return
        note = _note(module, file)
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            # What it writes, such as a log or a memo, is no input.
            _ignored.add(file)
            if note.exists():
                write_json(note, {"file": os.path.relpath(file), "digest": None})
        elif not note.exists() and file.is_file() and _ignored.isdisjoint([file, *file.parents]):
            first_digest(module, file, sha256(file))


def _opener() -> str | None:
    """The watched module that is opening a file, unless it does so through our code."""
    frame: FrameType | None = sys._getframe(1).f_back
    while frame and not is_ours(name := str(frame.f_globals.get("__name__"))):
        if name in _watched:
            return name
        frame = frame.f_back
    return None
