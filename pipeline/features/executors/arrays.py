"""Which Slurm job makes which shards, and what has become of it.

An array is recorded before it is submitted, under a name that `squeue` can look up. There is
thus no moment at which a job exists and a later run could not find it.
"""

import re
import shutil
import time
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pipeline.disk import read_json, write_json
from pipeline.errors import InputError
from pipeline.features.executors.slurm_site import QueueError, ask
from pipeline.features.plan import Tasks
from pipeline.features.shards import cache_name

VERSION = 1
FOLDER = "jobs"
RECORD = "array.json"
ARRAY_NAME = re.compile(r"aoi-[0-9a-f]{16}")
KEEP_SECONDS = 7 * 86400
ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}


@dataclass(frozen=True)
class JobState:
    job_id: str
    name: str
    partition: str = ""
    start: str = ""  # expected, while it is pending
    reason: str = "None"

    @property
    def live(self) -> bool:
        return self.name not in ENDED


@dataclass(frozen=True)
class Job:
    """One member of an array."""

    folder: Path
    index: int
    shards: frozenset[str] = field(compare=False)
    clusters: str | None = field(default=None, compare=False)

    @property
    def error_file(self) -> Path:
        return self.folder / f"{self.index}.error"

    @property
    def start_mark(self) -> Path:
        return self.folder / f"{self.index}.started"

    def failure(self, state: JobState | None, own: bool) -> str | None:
        """Say why to stop, now that this job has left work undone. None means try another job."""
        job = f"Slurm job {state.job_id}" if state else f"Part {self.index} of {self.folder.name}"
        if state and state.name == "CANCELLED":
            return f"{job} was cancelled."
        if not state and not self.start_mark.exists():
            # Slurm forgets at once a member of an array that is cancelled while it waits.
            return f"{job} was cancelled before it started."
        if not own:
            # Its submitter may have died before handing it its work, or had other settings.
            return None
        with suppress(FileNotFoundError):
            return f"{job} failed: {self.error_file.read_text().rstrip('.')}."
        if state and state.name == "OUT_OF_MEMORY":
            return f"{job} ran out of memory; raise executor.memory_gb."
        if state and state.name == "FAILED":
            return (
                f"{job} failed; see its log in {self.folder}. If there is none, compute nodes "
                "cannot reach that folder."
            )
        return None


def new_array(cache: Path, groups: Sequence[Tasks], clusters: str | None = None) -> list[Job]:
    _remove_old_arrays(cache)
    folder = cache / FOLDER / f"aoi-{uuid.uuid4().hex[:16]}"
    jobs = [[cache_name(shard) for task in group for shard in task.shards] for group in groups]
    write_json(folder / RECORD, {"version": VERSION, "jobs": jobs, "clusters": clusters})
    return _jobs(folder)


def recorded_jobs(cache: Path) -> list[Job]:
    return [job for folder in _folders(cache) for job in _jobs(folder)]


def states(jobs: Sequence[Job]) -> dict[Job, JobState]:
    """Jobs that Slurm no longer remembers, or never got, are left out."""
    queue = _queue(jobs)
    # Slurm may merge an array's members that never started into one line with no index.
    return {
        job: state
        for job in jobs
        if (state := queue.get((job.folder.name, job.index)) or queue.get((job.folder.name, None)))
    }


def cancel_pending(jobs: Iterable[Job]) -> None:
    """Cancel what waits of these jobs' arrays. Another user's are beyond us, and stay."""
    for name, clusters in {(job.folder.name, job.clusters) for job in jobs}:
        with suppress(QueueError):
            ask("scancel", "--state=PENDING", f"--name={name}", clusters=clusters)


def _queue(jobs: Sequence[Job]) -> dict[tuple[str, int | None], JobState]:
    options = ("--noheader", "--all", "--array", "--states=all", "--format=%j|%K|%i|%T|%P|%S|%r")
    lines = []
    for clusters in {job.clusters for job in jobs}:
        names = ",".join(sorted({job.folder.name for job in jobs if job.clusters == clusters}))
        lines += ask("squeue", *options, f"--name={names}", clusters=clusters).splitlines()
    rows = [row for line in lines if len(row := line.strip().split("|", 6)) == 7]
    return {
        (name, int(index) if index.isdigit() else None): JobState(*state)
        for name, index, *state in rows
    }


def _folders(cache: Path) -> list[Path]:
    return sorted(f for f in (cache / FOLDER).glob("aoi-*") if ARRAY_NAME.fullmatch(f.name))


def _jobs(folder: Path) -> list[Job]:
    try:
        record = read_json(folder / RECORD)
        if record["version"] > VERSION:
            raise InputError(
                f"{folder} was written by a newer aoi-curves; upgrade, or use another cache folder"
            )
        return [
            Job(folder, index, frozenset(names), record.get("clusters"))
            for index, names in enumerate(record["jobs"])
        ]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        # At worst its work is submitted again, and the shards' locks keep it from being redone.
        return []


def _remove_old_arrays(cache: Path) -> None:
    old = [f for f in _folders(cache) if time.time() - f.stat().st_mtime > KEEP_SECONDS]
    # One of the clusters may be gone for good, which is no reason to submit nothing.
    with suppress(QueueError):
        queued = {name for name, _ in _queue([job for folder in old for job in _jobs(folder)])}
        for folder in old:
            if folder.name not in queued:
                shutil.rmtree(folder, ignore_errors=True)
