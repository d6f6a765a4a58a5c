"""One run owns a pipeline folder at a time.

These are `flock` locks. The system drops them when their process dies, and a shared file system
shows them to every node, so they are right where a process id would mislead.
"""

import fcntl
import os
import shlex
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pipeline.disk import require_flock
from pipeline.errors import InputError

DVC_TMP = Path(".dvc/tmp")
_RUN, _STAGE, _DVC = (DVC_TMP / name for name in ("aoi-run.lock", "aoi-stage.lock", "lock"))
# Enough for a killed stage to finish dying, or for a `dvc status` to end.
_PATIENCE_SECONDS = 3


@contextmanager
def own_folder() -> Iterator[None]:
    """Be the only one to write in this folder, or refuse without writing anything."""
    require_flock(DVC_TMP.absolute())
    with _open(_RUN) as lock:
        _take(lock, patience=0)
        # Plain `dvc repro` holds DVC's lock between stages, and a stage holds its own.
        for path in filter(Path.exists, (_DVC, _STAGE)):
            with _open(path) as other:
                _take(other, _PATIENCE_SECONDS)
        _sign(lock)
        yield


@contextmanager
def running_stage() -> Iterator[None]:
    """Keep `aoi run` out, even if plain DVC started this stage, or has been killed since."""
    if not DVC_TMP.is_dir():
        yield
        return
    require_flock(DVC_TMP.absolute())
    with _open(_STAGE) as lock:
        _flock(lock, fcntl.LOCK_SH)
        _sign(lock)
        yield


def _open(path: Path) -> TextIO:
    return path.open("a+", encoding="utf-8", errors="backslashreplace")


def _take(lock: TextIO, patience: float) -> None:
    deadline = time.monotonic() + patience
    while not _flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB):
        if time.monotonic() >= deadline:
            lock.seek(0)
            holder = "a DVC command" if lock.name == str(_DVC) else lock.read() or "another run"
            raise busy(holder)
        time.sleep(0.05)


def busy(holder: str) -> InputError:
    return InputError(
        f"{Path.cwd()} is busy with {holder}, so nothing was changed. Wait for it to end, or "
        "work in a second folder with the same `cache`"
    )


def _flock(lock: TextIO, operation: int) -> bool:
    try:
        fcntl.flock(lock, operation)
    except BlockingIOError:
        return False
    return True


def _sign(lock: TextIO) -> None:
    command = shlex.join(["aoi", *sys.argv[1:]])
    lock.truncate(0)
    lock.write(f"`{command}` (process {os.getpid()} on {socket.gethostname()})")
    lock.flush()
