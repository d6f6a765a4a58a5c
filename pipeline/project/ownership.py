"""One run owns a pipeline folder at a time, and clears what a killed one left behind.

These are `flock` locks. The system drops them when their process dies, and a shared file system
shows them to every node, so they are right where a process id would mislead.
"""

import fcntl
import json
import logging
import os
import shlex
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import psutil
import yaml

from pipeline.disk import TEMPORARY_SUFFIX, require_flock
from pipeline.errors import InputError

log = logging.getLogger(__name__)

DVC_TMP = Path(".dvc/tmp")
_RUN, _STAGE = DVC_TMP / "aoi-run.lock", DVC_TMP / "aoi-stage.lock"
_DVC, _RWLOCK = DVC_TMP / "lock", DVC_TMP / "rwlock"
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
        fcntl.flock(lock, fcntl.LOCK_SH)
        _sign(lock)
        yield


def _open(path: Path) -> TextIO:
    return path.open("a+", encoding="utf-8", errors="backslashreplace")


def _take(lock: TextIO, patience: float) -> None:
    deadline = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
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


def _sign(lock: TextIO) -> None:
    command = shlex.join(["aoi", *sys.argv[1:]])
    lock.truncate(0)
    lock.write(f"`{command}` (process {os.getpid()} on {socket.gethostname()})")
    lock.flush()


def check_no_dvc_at_work(folder: Path) -> None:
    """Refuse while plain DVC runs a stage of the user's own here, which holds no lock of ours."""
    try:
        locks = json.loads((folder / _RWLOCK).read_bytes())
        readers = (holder for holders in locks.get("read", {}).values() for holder in holders)
        pids = {holder["pid"] for holder in (*locks.get("write", {}).values(), *readers)}
    except (FileNotFoundError, ValueError):
        return
    for pid in pids - {os.getpid()}:
        # An id that another node recorded may belong to any process here.
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            is_dvc = "dvc" in (Path(word).name for word in process.cmdline()[:3])
            if is_dvc and Path(process.cwd()).is_relative_to(folder.resolve()):
                raise busy(f"a DVC command (process {pid})")


def clear_leftovers(folder: Path) -> None:
    """Remove a killed run's locks and half-written files. The caller must own the folder."""
    check_no_dvc_at_work(folder)
    (folder / _RWLOCK).unlink(missing_ok=True)
    _drop_half_written_files(folder)


def drop_torn_lock_file(folder: Path) -> None:
    """Set dvc.lock aside if a full disk or a kill cut it short while DVC rewrote it.

    It holds no result: DVC restores finished stages from its run cache.
    """
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from voluptuous import Invalid

    path, aside = folder / "dvc.lock", folder / DVC_TMP / "dvc.lock.damaged"
    if not path.exists():
        return
    try:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        COMPILED_LOCKFILE_SCHEMA(yaml.load(path.read_bytes(), loader))
    except (yaml.YAMLError, Invalid):
        aside.parent.mkdir(exist_ok=True)
        path.replace(aside)
        log.warning("dvc.lock is damaged; moved it to %s, and DVC will write it anew", aside)


def _drop_half_written_files(folder: Path) -> None:
    """Remove them, or DVC would take one for part of an output or for a cached run."""
    temporary = f".{'[-_0-9a-zA-Z]' * 22}*{TEMPORARY_SUFFIX}"  # DVC's names, and `atomic_write`'s
    runs = folder / ".dvc/cache/runs"
    for file in [*folder.glob(temporary), *(folder / "data").rglob(temporary)]:
        file.unlink()
    for entries in runs.glob("*/*/"):
        for file in entries.glob(temporary):
            file.unlink()
        if not any(entries.iterdir()):
            entries.rmdir()
