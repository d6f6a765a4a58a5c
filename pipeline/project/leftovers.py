"""Clearing what a killed run leaves behind. Only the folder's owner may do this."""

import json
import logging
import os
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

from pipeline.disk import TEMPORARY_SUFFIX
from pipeline.project.ownership import DVC_TMP, busy

log = logging.getLogger(__name__)

_RWLOCK = DVC_TMP / "rwlock"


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
    check_no_dvc_at_work(folder)
    (folder / _RWLOCK).unlink(missing_ok=True)
    _drop_half_written_files(folder)


def drop_torn_lock_file(folder: Path) -> None:
    """DVC rewrites dvc.lock in place, so a full disk or a kill can leave it cut short.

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
    """DVC would take one for part of an output, or for the newest entry of its run cache."""
    temporary = f".{'[-_0-9a-zA-Z]' * 22}*{TEMPORARY_SUFFIX}"  # DVC's names, and `atomic_write`'s
    runs = folder / ".dvc/cache/runs"
    for file in [*folder.glob(temporary), *(folder / "data").rglob(temporary)]:
        file.unlink()
    for entries in runs.glob("*/*/"):
        for file in entries.glob(temporary):
            file.unlink()
        if not any(entries.iterdir()):
            entries.rmdir()
