"""Watching Slurm's queue until every shard is in the cache."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.features.executors.arrays import Job, JobState, cancel_pending, recorded_jobs, states
from pipeline.features.executors.pending import Waiting
from pipeline.features.executors.slurm_site import QueueError
from pipeline.features.locks import guard
from pipeline.features.plan import ShardTask
from pipeline.features.shards import cache_name

log = logging.getLogger(__name__)

SUBMISSIONS = 4
QUEUE_PATIENCE_SECONDS = 1800


class Supervisor:
    """Keeps every unfinished task in some job, until one fails, is cancelled or cannot start."""

    def __init__(
        self,
        submit: Callable[[Sequence[ShardTask]], list[Job]],
        tasks: Sequence[ShardTask],
        cache: Path,
        advance: Callable[[int], object],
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

    def _submit(self, tasks: Sequence[ShardTask]) -> None:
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
        """Returns the names of the shards that are still missing."""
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
