"""dvc.lock, which records the settings and files that each stage last ran with."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pipeline.errors import InputError
from pipeline.settings.params import PARAMS

LOCK = Path("dvc.lock")
# Up to here, hashing takes less time than importing DVC to ask for the hash that it remembers.
_QUICK_BYTES, _QUICK_FILES = 50_000_000, 5000


@dataclass(frozen=True)
class Hashed:
    """A file or folder, as a stage read or wrote it."""

    path: Path
    md5: str
    is_small: bool

    def has_changed(self) -> bool:
        """An absent file counts as unchanged, as a clone may lack footage or large outputs."""
        if not self.path.exists() or (self.is_small and _md5(self.path) == self.md5):
            return False
        return _md5_by_dvc(self.path) != self.md5


@dataclass(frozen=True)
class StageRun:
    name: str
    params: dict[str, Any]  # by the dotted names that dvc.yaml lists
    deps: list[Hashed]
    outs: list[Hashed]


def read_lock() -> list[StageRun]:
    """List the stages in the order of their first runs, with any that dvc.yaml has dropped."""
    if not LOCK.exists():
        return []
    try:
        stages = YAML(typ="safe").load(LOCK).get("stages", {})
        return [
            StageRun(
                name,
                dict(stage.get("params", {}).get(PARAMS.name, {})),
                list(_hashed(stage.get("deps", ()))),
                list(_hashed(stage.get("outs", ()))),
            )
            for name, stage in stages.items()
        ]
    except (YAMLError, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{LOCK.absolute()} is damaged; `aoi repro` writes it anew") from None


def _hashed(entries: Iterable[dict[str, Any]]) -> Iterator[Hashed]:
    for entry in entries:
        # A user's own stage may also depend on an address, which has no such hash.
        if entry.get("hash") == "md5" and "md5" in entry:
            size, files = entry.get("size", 0), entry.get("nfiles", 1)
            is_small = size <= _QUICK_BYTES and files <= _QUICK_FILES
            yield Hashed(Path(entry["path"]), entry["md5"], is_small)


def _md5(path: Path) -> str:
    """Compute DVC's hash, though without regard to .dvcignore."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    names = sorted(file.relative_to(path).as_posix() for file in files if file.is_file())
    listing = json.dumps([{"md5": _md5(path / name), "relpath": name} for name in names])
    return hashlib.md5(listing.encode(), usedforsecurity=False).hexdigest() + ".dir"


def _md5_by_dvc(path: Path) -> str:
    """Ask DVC, which reads only the files whose size or time has changed since it last did."""
    from dvc.dependency import Dependency
    from dvc.repo import Repo
    from dvc.stage import Stage

    try:
        with Repo(config={"core": {"no_scm": True}}) as repository:
            return str(Dependency(Stage(repository), str(path.absolute())).get_hash().value)
    except (OSError, sqlite3.Error):  # DVC has nowhere to write, as in a colleague's folder.
        return _md5(path)
