"""The cache that runs share: how they keep out of each other's way, and what may be pruned.

The system drops a lock when its process dies, so nothing is left to clean up by hand. Results
never rest on a lock, as shards are written atomically: locks only save work.

The folder may hold other things, so a file is ours only if its whole path has the form that we
give it. Symbolic links inside the cache's parts are neither followed nor removed.
"""

import os
import re
import stat
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from pipeline.disk import require_flock, write_text
from pipeline.features.shards import SERIES_NAME, SHARD_NAME, TEMPORARY_NAME

_UNFINISHED_DOWNLOAD = r"(\.part|\.part\.json|\.unpacked\.part)"
_NGSIM_VIDEO = r"[a-z]+-camera[0-9]-[0-9apm-]+\.avi"
_NGSIM_ARCHIVE = r"[0-9a-z]{4}-[0-9a-z]{4}\.zip"
# For each part of the cache: its subfolders, and the names of the files in them.
_LAYOUT = {
    "shards": {f"{SERIES_NAME.pattern}/": SHARD_NAME.pattern},
    "downloads": {
        "ngsim/": rf"(?:{_NGSIM_VIDEO}|{_NGSIM_ARCHIVE}){_UNFINISHED_DOWNLOAD}?",
        "weights/[0-9a-f]{12}/": rf"[^/]+\.pth?{_UNFINISHED_DOWNLOAD}?",
        "published/": rf"smooth_\w+\.csv{_UNFINISHED_DOWNLOAD}?",
    },
    "generated": {r"[0-9a-f]{8}-seed[0-9]+-[0-9]+x[0-9]+-[0-9]+/": r"scene-[0-9]+\.mp4"},
    "adapted": {"": r"[0-9a-f]{64}\.(npz|pt|state|json|jpg)"},
    "probes": {"": r"[0-9a-f]{64}\.json"},
    "jobs": {r"aoi-[0-9a-f]{16}/": r"[^/]+"},
}
PARTS = tuple(_LAYOUT)
INPUTS = ("downloads", "generated")
_TEMPORARY = rf"{TEMPORARY_NAME.pattern}|\.[0-9a-f]{{32}}\.mp4|[0-9]+-[0-9]+\.lock"
# Outside the shards, no lease says whether the writer of a temporary file still lives.
STALE_SECONDS = 86400

RUNS = "runs"
LEASE_NAME = re.compile(r"[0-9a-f]{32}\.lock")


@contextmanager
def claim(path: Path) -> Iterator[bool]:
    """Try for the sole right to make `path`, without waiting."""
    lock_file = path.with_suffix(".lock")
    lock = FileLock(lock_file)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        yield False
        return
    try:
        yield True
    finally:
        with suppress(OSError):
            lock_file.unlink()
        lock.release()


@contextmanager
def guard(cache: Path, name: str) -> Iterator[None]:
    """Wait for a turn at something brief that concerns the whole cache."""
    require_flock(cache / RUNS)
    with FileLock(cache / RUNS / f"{name}.lock"):
        yield


@contextmanager
def lease(cache: Path, shards: Iterable[Path]) -> Iterator[None]:
    """Keep `aoi cache prune` away from the folders of these shards."""
    record = cache / RUNS / f"{uuid.uuid4().hex}.txt"
    with ExitStack() as held:
        with guard(cache, "prune"):
            live_leases(cache)
            held.enter_context(claim(record))
            held.callback(record.unlink, missing_ok=True)
            write_text(record, "\n".join(sorted({shard.parent.name for shard in shards})))
        yield


def live_leases(cache: Path) -> list[set[str]]:
    """The folders that each running extraction uses. Hold the `prune` guard.

    The leases of dead runs are removed on the way.
    """
    leases = []
    for lock_file in (cache / RUNS).iterdir():
        if not LEASE_NAME.fullmatch(lock_file.name):
            continue
        record = lock_file.with_suffix(".txt")
        with claim(record) as dead, suppress(FileNotFoundError):
            if dead:
                record.unlink()
            else:
                leases.append(set(record.read_text().split()))
    return leases


@dataclass(frozen=True)
class Entry:
    part: str
    path: Path
    bytes: int
    used: float
    temporary: bool


@dataclass
class Pruned:
    removed: list[Entry] = field(default_factory=list)
    in_use: list[Entry] = field(default_factory=list)
    bytes_left: int = 0


def entries(cache: Path) -> list[Entry]:
    """List our files, the longest unused first."""
    found = [entry for part in PARTS for entry in _entries(cache, part)]
    return sorted(found, key=lambda entry: (entry.used, entry.path))


def prune(
    cache: Path,
    *,
    older_than: float | None = None,
    max_bytes: int | None = None,
    everything: bool = False,
    downloads: bool = False,
    dry_run: bool = False,
) -> Pruned:
    """Remove stale temporary files, and what has not been used for `older_than` seconds, and then
    the longest unused until `max_bytes` are left. What a running extraction needs is kept."""
    if not entries(cache):
        return Pruned()
    with guard(cache, "prune"):
        leases = live_leases(cache)
        leased = set().union(*leases)
        found, now = entries(cache), time.time()
        result = Pruned(bytes_left=sum(entry.bytes for entry in found))

        def is_due(entry: Entry) -> bool:
            age = now - entry.used
            if entry.temporary:
                return entry.part == "shards" or age > STALE_SECONDS
            if entry.part in INPUTS and not downloads:
                return False
            too_old = older_than is not None and age > older_than
            too_big = max_bytes is not None and result.bytes_left > max_bytes
            return everything or too_old or too_big

        for entry in sorted(found, key=lambda entry: not entry.temporary):
            # Only Slurm knows whether a job's files are still needed, so its executor clears them.
            if entry.part == "jobs" or not is_due(entry):
                continue
            busy = entry.path.parent.name in leased or (entry.part in INPUTS and bool(leases))
            if busy or not (dry_run or _remove(entry)):
                result.in_use.append(entry)
            else:
                result.removed.append(entry)
                result.bytes_left -= entry.bytes
        emptied = {entry.path.parent for entry in result.removed if entry.part == "shards"}
        for folder in () if dry_run else emptied:
            with suppress(OSError):
                folder.rmdir()
    return result


def _entries(cache: Path, part: str) -> Iterator[Entry]:
    for folder, _, names in os.walk(cache / part):
        for name in names:
            path = Path(folder, name)
            relative = path.relative_to(cache / part).as_posix()
            for place, kept in _LAYOUT[part].items():
                match = re.fullmatch(f"{place}(?:(?P<temporary>{_TEMPORARY})|{kept})", relative)
                # A running job renames and removes files.
                with suppress(FileNotFoundError):
                    if match and stat.S_ISREG((status := path.lstat()).st_mode):
                        temporary = bool(match["temporary"])
                        yield Entry(part, path, status.st_size, status.st_mtime, temporary)


def _remove(entry: Entry) -> bool:
    """Remove the file unless it is being downloaded, and say whether it was removed."""
    if entry.part != "downloads" or entry.temporary:
        entry.path.unlink(missing_ok=True)
        return True
    target = re.sub(f"{_UNFINISHED_DOWNLOAD}$", "", str(entry.path))
    try:
        with FileLock(f"{target}.lock", blocking=False):
            entry.path.unlink(missing_ok=True)
    except Timeout:
        return False
    return True
