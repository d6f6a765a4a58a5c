"""Watching Slurm's queue until every shard is in the cache, and saying why jobs wait."""

import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from pipeline.errors import InputError
from pipeline.features.cache import guard
from pipeline.features.executors.arrays import Job, JobState, cancel_pending, recorded_jobs, states
from pipeline.features.executors.slurm_site import QueueError
from pipeline.features.plan import Advance, ShardTask, Tasks
from pipeline.features.shards import cache_name

log = logging.getLogger(__name__)

SUBMISSIONS = 4
QUEUE_PATIENCE_SECONDS = 1800

# A new job's reason is provisional until the scheduler has looked at it.
POLLS_TO_BELIEVE = 5
REMINDER_SECONDS = 600

_RESOURCES = "executor.minutes, cpus, memory_gb or gpus"
# Patterns for squeue's reasons, and what to do. Waiting clears none of these.
_HOPELESS = {
    "PartitionTimeLimit": "lower executor.minutes to the partition's limit, which sinfo shows",
    r"(QOS|Assoc)MaxWallDuration\w*": "lower executor.minutes, or set executor.options.qos",
    "MaxMemPerLimit": "lower executor.memory_gb, or choose another executor.partition",
    "PartitionConfig": f"lower {_RESOURCES}, or choose another executor.partition",
    "PartitionNodeLimit": "choose an executor.partition that takes jobs of one node",
    r"(QOS|Assoc)Max\w+Per(Job|Node)\w*": f"lower {_RESOURCES}, or set executor.options.qos",
    r"QOSMin\w+": f"raise {_RESOURCES}, or set executor.options.qos",
    "InvalidQOS|QOSNotAllowed|AccountNotAllowed|.* use this partition.*": (
        "check executor.account, executor.partition and executor.options.qos"
    ),
    "BadConstraints": "no node fits executor.options.constraint and the job's resources",
    "DependencyNeverSatisfied": "change executor.options.dependency",
    "launch failed requeued held": "a node could not launch them, so try again or tell the site",
}
_PASSING = {
    "Priority": "other jobs come first",
    "Resources": "the nodes are busy",
    "JobArrayTaskLimit": "executor.max_parallel jobs run at once",
    "JobHeldUser": "until `scontrol release`",
    "JobHeldAdmin": "until an administrator releases them",
    "PartitionDown|PartitionInactive": "the partition is closed",
    "ReqNodeNotAvail.*": "nodes are down or reserved; a lower executor.minutes may fit",
    r"(QOS|Assoc)Grp\w+Minutes\w*": "the group's time is spoken for, or used up",
    r"(QOS|Assoc)(Grp|Max)\w+": "a limit on how much runs at once",
}


class Supervisor:
    """Keeps every unfinished task in some job, until one fails, is cancelled or cannot start."""

    def __init__(
        self, submit: Callable[[Tasks], list[Job]], tasks: Tasks, cache: Path, advance: Advance
    ) -> None:
        self._submit_jobs, self._cache = submit, cache
        self._left, self._advance = list(tasks), advance
        self._own: set[Job] = set()
        self._live: set[Job] = set()
        self._given_up: set[Job] = set()
        self._waiting = Waiting()
        self._submissions: Counter[ShardTask] = Counter()
        self._failure: str | None = None

    def run(self, poll_seconds: float) -> None:
        answered = None
        while self._left:
            try:
                # Two submitters must not both find that a task is in no job.
                with guard(self._cache, "submit"):
                    self._poll(first=answered is None)
                answered = time.monotonic()
            except QueueError as error:
                if answered is None or time.monotonic() - answered > QUEUE_PATIENCE_SECONDS:
                    raise InputError(f"{error}. Run the same command when Slurm is back.") from None
                log.warning("%s; trying again", error)
            if self._left:
                time.sleep(poll_seconds)

    def _poll(self, first: bool) -> None:
        wanted = {cache_name(shard) for task in self._left for shard in task.shards}
        queue = states([job for job in recorded_jobs(self._cache) if job.shards & wanted])
        # After the queue, so that a job which has just ended is seen with its last shards.
        missing = self._count_finished()
        live = {job for job, state in queue.items() if state.live and job.shards & missing}
        if first and live:
            ids = sorted({queue[job].job_id.partition("_")[0] for job in live})
            log.info("waiting for Slurm job %s, submitted earlier", ", ".join(ids))
        self._give_up_hopeless({job: queue[job] for job in live - self._given_up})
        live -= self._given_up
        for job in self._live - live - self._given_up:
            if job.shards & missing and not self._failure:
                self._failure = job.failure(queue.get(job), job in self._own)
                if self._failure and live:
                    log.warning("%s Waiting for the other jobs to end.", self._failure)
        self._live = live
        if self._failure:
            if missing and not live:
                raise InputError(f"{self._failure} Finished shards are kept for the next run.")
            return
        uncovered = missing.difference(*(job.shards for job in live))
        if tasks := [t for t in self._left if uncovered.intersection(map(cache_name, t.shards))]:
            self._submit(tasks)

    def _give_up_hopeless(self, queue: Mapping[Job, JobState]) -> None:
        """Left in the queue, they would keep a run with better settings waiting too."""
        causes = self._waiting.hopeless(queue)
        arrays = {job.folder for job in causes}
        stuck = {job for job in queue if job.folder in arrays and queue[job].name == "PENDING"}
        cancel_pending(stuck)
        self._given_up |= stuck
        for job in {job.folder: job for job in causes}.values():
            array = queue[job].job_id.partition("_")[0]
            message = f"Slurm job {array} cannot start, and was given up: {causes[job]}."
            if job in self._own:
                self._failure = self._failure or message
            if job not in self._own or queue.keys() - stuck:
                log.warning("%s", message)

    def _submit(self, tasks: Tasks) -> None:
        for task in tasks:
            self._submissions[task] += 1
            if self._submissions[task] > SUBMISSIONS:
                raise InputError(
                    f"{SUBMISSIONS} Slurm jobs ended without finishing {task}; see the logs in "
                    f"{self._cache / 'jobs'}, and check that compute nodes share that folder"
                )
        jobs = self._submit_jobs(tasks)
        self._own.update(jobs)
        self._live.update(jobs)

    def _count_finished(self) -> set[str]:
        """Report the tasks that have finished, and name the shards that are still missing."""
        # Listing a folder gets past a network file system's memory that a file was absent.
        folders = {shard.parent for task in self._left for shard in task.shards}
        present = {path for folder in folders for path in folder.glob("*.shard")}
        finished = [task for task in self._left if present.issuperset(task.shards)]
        self._advance(sum(len(task.frames) for task in finished))
        self._left = [task for task in self._left if not present.issuperset(task.shards)]
        if finished:
            # Preemption may go on for days, and is only hopeless when nothing gets done.
            self._submissions.clear()
        return {cache_name(s) for task in self._left for s in task.shards if s not in present}


class Waiting:
    """Says why jobs are pending: each new reason at once, and all of them now and then."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._said_at = time.monotonic()
        self._polls: Counter[tuple[Job, str]] = Counter()

    def hopeless(self, queue: Mapping[Job, JobState]) -> dict[Job, str]:
        """Call once a poll. Returns the jobs that can never start, each with the cause."""
        pending = {job: state for job, state in queue.items() if state.name == "PENDING"}
        self._report(list(pending.values()))
        reasons = [(job, state.reason) for job, state in pending.items()]
        self._polls = Counter({key: self._polls[key] + 1 for key in reasons})
        return {
            job: f"{reason}; {advice}"
            for (job, reason), polls in self._polls.items()
            if polls >= POLLS_TO_BELIEVE and (advice := _look_up(reason, _HOPELESS))
            # Of several partitions, the reason is that of just one, and another may take the job.
            if "," not in pending[job].partition
        }

    def _report(self, pending: list[JobState]) -> None:
        counts = Counter(state.reason for state in pending)
        is_due = time.monotonic() - self._said_at > REMINDER_SECONDS
        if not counts or not (is_due or counts.keys() - self._said - {"None"}):
            return
        self._said.update(counts)
        self._said_at = time.monotonic()
        parts = []
        for reason, count in counts.most_common():
            meaning = _look_up(reason, _HOPELESS | _PASSING)
            parts.append(f"{count} for {reason}" + (f" ({meaning})" if meaning else ""))
        starts = sorted(state.start for state in pending if state.start[:1].isdigit())
        expected = f". Slurm expects a start at {starts[0]}" if starts else ""
        log.info("Slurm jobs wait: %s%s", ", ".join(parts), expected)


def _look_up(reason: str, table: Mapping[str, str]) -> str | None:
    return next((text for pattern, text in table.items() if re.fullmatch(pattern, reason)), None)
