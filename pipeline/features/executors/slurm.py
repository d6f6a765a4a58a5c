"""Running tasks as Slurm job arrays, through submitit.

The cache is the only record of progress, and `squeue` the only word on what is running, so the
submitting process may die at any point and Slurm needs no accounting database.
"""

import logging
import math
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from pipeline.disk import write_text
from pipeline.errors import InputError
from pipeline.features.cache import lease
from pipeline.features.executors.arrays import Job, new_array
from pipeline.features.executors.local import balanced_groups, run_workers
from pipeline.features.executors.slurm_site import (
    exported_clusters,
    is_too_many_jobs,
    largest_array,
    settings_first,
)
from pipeline.features.executors.supervisor import Supervisor
from pipeline.features.plan import Advance, Extraction, ShardTask, Tasks
from pipeline.progress import progress
from pipeline.settings.executors import Slurm

log = logging.getLogger(__name__)

WARNING_SECONDS = 60


@dataclass(frozen=True)
class ShardJob:
    """What runs on a compute node: local workers, on the job's share of the tasks."""

    tasks: Tasks
    extraction: Extraction
    cache: Path
    cores: int
    job: Job
    import_path: Sequence[str]

    def __call__(self) -> None:
        from submitit.core.utils import UncompletedJobError

        sys.path.extend(folder for folder in self.import_path if folder not in sys.path)
        try:
            self.job.start_mark.touch()
            with lease(self.cache, (shard for task in self.tasks for shard in task.shards)):
                left = [t for t in self.tasks if not all(shard.exists() for shard in t.shards)]
                with progress("extract", sum(len(task.frames) for task in left), "frame") as bar:
                    run_workers(left, self.extraction, None, self.cores, bar.update)
        except UncompletedJobError:
            self._report("it keeps running out of time; raise executor.minutes")
            raise
        except (InputError, OSError) as error:
            self._report(str(error))
            raise

    def checkpoint(self) -> Any:
        """submitit requeues what this returns. The same job skips the shards that it finished."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)

    def _report(self, cause: str) -> None:
        # The cause may be a full disk.
        with suppress(OSError):
            write_text(self.job.error_file, cause)


@dataclass(frozen=True)
class SlurmExecutor(Slurm):
    def run(self, tasks: Tasks, extraction: Extraction, cache: Path, advance: Advance) -> None:
        for command in ("sbatch", "squeue", "srun"):
            if not shutil.which(command):
                raise InputError(
                    f"executor=slurm needs {command}, which is not on PATH; "
                    "run on a cluster's login node, or use executor=local"
                )
        if "%" in str(cache):
            raise InputError(f"{cache}: Slurm cannot write logs to a path with %; move the cache")
        try:
            submit = partial(self.submit, extraction=extraction, cache=cache)
            Supervisor(submit, tasks, cache, advance).run(self.poll_seconds)
        except KeyboardInterrupt:
            log.info("The jobs go on. Run the same command to wait for them, or scancel them.")
            raise

    def submit(self, tasks: Tasks, extraction: Extraction, cache: Path) -> list[Job]:
        """Submit one array, of fewer and longer jobs if the site limits their number."""
        from submitit.core.utils import FailedJobError

        if self.gpus and extraction.device == "auto":
            # A job that was given a GPU must not quietly run without it.
            extraction = replace(extraction, device="cuda")
        options = _options(self)
        clusters = str(options.get("clusters") or "") or exported_clusters()
        wanted = math.ceil(len(tasks) / self.shards_per_job)
        count = min(wanted, largest_array(clusters))
        # `gres` even with no GPU, as that is a setting too.
        given = [name for name, value in _resources(self).items() if value or name == "gres"]
        with settings_first([*given, *options]):
            while True:
                groups = balanced_groups(tasks, count)
                jobs = new_array(cache, groups, clusters)
                folder = jobs[0].folder
                try:
                    array = _submit_array(self, jobs, groups, extraction, cache)
                    break
                except FailedJobError as error:
                    shutil.rmtree(folder, ignore_errors=True)
                    reason = " ".join(str(error).split())
                    if len(jobs) == 1 or not is_too_many_jobs(reason):
                        message = f"Slurm refused the jobs; check executor's settings: {reason}"
                        raise InputError(message) from None
                    count = len(jobs) // 2
        if count < wanted:
            log.info("Slurm does not take %d jobs at once, so each has more shards", wanted)
        log.info("submitted Slurm job %s in %d part(s), with logs in %s", array, len(jobs), folder)
        return jobs


def _submit_array(
    site: Slurm, jobs: list[Job], groups: list[list[ShardTask]], extraction: Extraction, cache: Path
) -> str:
    import submitit

    folder = jobs[0].folder
    # `exec` makes Python the batch process itself, which is the one that gets the signals.
    python = f"exec {shlex.quote(sys.executable)}"
    requeues = max(site.shards_per_job, *map(len, groups))
    slurm = submitit.SlurmExecutor(folder, max_num_timeout=requeues, python=python)
    # A lone job is no array, and would take the submitter's place in one for its own.
    forget = ["unset SLURM_ARRAY_JOB_ID SLURM_ARRAY_TASK_ID"] if len(jobs) == 1 else []
    slurm.update_parameters(
        **_resources(site),
        job_name=folder.name,
        array_parallelism=site.max_parallel,
        wckey=None,
        stderr_to_stdout=True,
        use_srun=False,
        setup=[*forget, "export HF_HUB_OFFLINE=1", *site.setup],
        additional_parameters={"signal": f"B:USR2@{WARNING_SECONDS}", **_options(site)},
    )
    submitted = slurm.submit_array(
        [
            ShardJob(group, extraction, cache, site.cpus, job, sys.path)
            for job, group in zip(jobs, groups, strict=True)
        ]
    )
    return str(submitted[0].job_id).partition("_")[0]


def _resources(site: Slurm) -> dict[str, Any]:
    return {
        "partition": site.partition,
        "account": site.account,
        "gres": f"gpu:{site.gpus}" if site.gpus else None,
        "cpus_per_task": site.cpus,
        "mem": site.memory_gb and f"{math.ceil(site.memory_gb * 1024)}M",
        "time": site.minutes,
    }


def _options(site: Slurm) -> dict[str, str | int | bool]:
    options = {name.replace("-", "_"): value for name, value in site.options.items()}
    if "cluster" in options:  # sbatch takes either spelling
        options["clusters"] = options.pop("cluster")
    return {"requeue": True} | {k: value for k, value in options.items() if value is not False}
