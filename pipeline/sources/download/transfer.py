"""Downloads that resume across runs and appear in the cache only when they are whole and right.

Beside a file `NAME` in progress lie `NAME.part`, the bytes so far, and `NAME.part.json`, which
says what they are the start of. `NAME.lock` lets one run at a time work on it.
"""

import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pipeline import disk
from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.sources.download.http import WebFile, look_up

log = logging.getLogger(__name__)

PART_FORMAT = 1


@dataclass(frozen=True)
class Remote:
    """What fetching a file would take."""

    name: str
    url: str
    bytes: int | None  # still to download: 0 once cached, None if the server does not say
    stored_bytes: int | None  # its size in the cache
    cached: Path | None = None
    frames: int | None = None


class Corrupt(Exception):
    """The downloaded bytes are not the expected ones."""


def downloads_folder(cache: Path) -> Path:
    return cache / "downloads"


@contextmanager
def exclusive(target: Path) -> Iterator[None]:
    """Wait until no other run is making `target`. The system frees the lock if a run dies."""
    disk.require_flock(target.parent)
    lock = FileLock(_beside(target, ".lock"))
    try:
        held = lock.acquire(timeout=1)
    except Timeout:
        log.warning("Waiting for another run that is fetching %s.", target.name)
        held = lock.acquire()
    with held:
        yield


@dataclass(frozen=True)
class Transfer:
    """A range of a file on a server, on its way to `target`."""

    file: WebFile
    target: Path
    start: int = 0
    length: int | None = None  # None for the whole file
    checksum: str | None = None  # tells a partial download of other content from ours

    @property
    def size(self) -> int | None:
        return self.file.size if self.length is None else self.length

    def remaining(self) -> int | None:
        return None if self.size is None else self.size - self._resumable()

    def run(self, finish: Callable[[Path], Path] | None = None, spare_bytes: int = 0) -> None:
        """Download, inside `exclusive(target)`.

        `finish` checks the downloaded bytes, raising `Corrupt`, and returns the file to move into
        place. It may use `spare_bytes` of disk.
        """
        needed, folder = (self.remaining() or 0) + spare_bytes, self.target.parent
        if needed > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{self.target.name} needs {needed / 1e6:,.0f} MB in {folder}, which has "
                f"{free / 1e6:,.0f} MB free. Make room, or put the cache on another disk."
            )
        while True:
            kept = self._resumable()
            self._download(kept)
            try:
                (finish(self._part) if finish else self._part).replace(self.target)
                break
            except Corrupt as fault:
                self.discard()
                if not kept:
                    raise InputError(
                        f"{self.target.name} from {self.file.url} is damaged or is another file: "
                        f"{fault}. It was not kept. Run the command again, and if that fails too, "
                        "use a mirror or a local copy."
                    ) from fault
                log.warning("The resumed download of %s is damaged. Restarting.", self.target.name)
        self.discard()

    def discard(self) -> None:
        self._record.unlink(missing_ok=True)
        self._part.unlink(missing_ok=True)

    @property
    def _part(self) -> Path:
        return _beside(self.target, ".part")

    @property
    def _record(self) -> Path:
        return _beside(self.target, ".part.json")

    def _identity(self) -> dict[str, Any]:
        content = self.checksum or [self.file.url, self.file.version]
        return {"format": PART_FORMAT, "bytes": self.size, "content": content}

    def _resumable(self) -> int:
        """How many bytes an earlier run has left that can be built on."""
        try:
            record, kept = disk.read_json(self._record), self._part.stat().st_size
        except (FileNotFoundError, ValueError):
            return 0
        fits = self.size is not None and kept <= self.size
        return kept if fits and self.file.has_ranges and record == self._identity() else 0

    def _download(self, kept: int) -> None:
        # With a checksum the version adds nothing, and mirrors behind one address disagree on it.
        file = replace(self.file, version=None) if self.checksum else self.file
        stop = None if self.size is None else self.start + self.size
        left = None if self.size is None else self.size - kept
        mode = "ab" if kept else "wb"
        with writing(self._part, mode) as write, progress(self.target.name, left, "B") as bar:
            disk.write_json(self._record, self._identity())
            for chunk in file.chunks(self.start + kept, stop):
                write(chunk)
                bar.update(len(chunk))


@contextmanager
def writing(path: Path, mode: str) -> Iterator[Callable[[bytes], object]]:
    """Yield a function that writes to `path`, which is safely on disk afterwards."""
    try:
        with path.open(mode) as file:
            yield file.write
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Put that right and run the command again; "
            "what has been downloaded is kept."
        ) from error


def fetch_checked(url: str, target: Path, sha256: str) -> Path:
    """The file with this SHA-256, from the cache if it is there and intact."""

    def verify(path: Path) -> Path:
        if (found := disk.sha256(path)) != sha256:
            raise Corrupt(f"its SHA-256 is {found}, not {sha256}")
        return path

    if not _is_intact(target, sha256):
        with exclusive(target):
            if not _is_intact(target, sha256):
                if target.exists():
                    log.warning("%s fails its SHA-256 check. Fetching it again.", target)
                Transfer(look_up(url), target, checksum=sha256).run(verify)
    return target


def describe_checked(url: str, target: Path, sha256: str) -> Remote:
    if _is_intact(target, sha256):
        return Remote(target.name, url, 0, target.stat().st_size, target)
    transfer = Transfer(look_up(url), target, checksum=sha256)
    return Remote(target.name, url, transfer.remaining(), transfer.size)


def _is_intact(path: Path, sha256: str) -> bool:
    return path.is_file() and disk.sha256(path) == sha256


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
