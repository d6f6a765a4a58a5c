"""What a site adds to plain Slurm: variables in the user's shell, limits, and several clusters."""

import logging
import os
import re
import subprocess
from collections.abc import Collection, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

# Slurm's default MaxArraySize is 1001.
MOST_JOBS = 1000
# Jobs are tracked by these, and `wait` would keep sbatch from returning.
_ALWAYS_SET = ("job_name", "array", "output", "error", "open_mode", "signal", "wait")
# The variables that contradict an option, besides SBATCH_ and its name.
_RIVALS = {
    "array": ("SBATCH_ARRAY_INX",),
    "clusters": ("SLURM_CLUSTERS",),
    "cpus_per_task": ("SBATCH_CPUS_PER_GPU",),
    "gres": ("SBATCH_GPUS", "SBATCH_GPUS_PER_NODE", "SBATCH_GPUS_PER_TASK"),
    "hint": ("SLURM_HINT",),
    "mem": ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"),
    "requeue": ("SBATCH_NO_REQUEUE",),
    "time": ("SBATCH_TIMELIMIT",),
}


class QueueError(Exception):
    """Slurm gave no answer, which says nothing about the jobs."""


def ask(program: str, *arguments: str, clusters: str | None = None) -> str:
    # A user's SQUEUE_PARTITION and the like would hide jobs.
    hidden = (f"{program.upper()}_", "SLURM_TIME_FORMAT")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(hidden)}
    command = [program, *([f"--clusters={clusters}"] if clusters else []), *arguments]
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=environment
        )
    except OSError as error:
        raise QueueError(f"{program} failed: {error.strerror}") from None
    if answer.returncode:
        raise QueueError(f"{program} failed: {' '.join(answer.stderr.split())}")
    return answer.stdout


def largest_array(clusters: str | None) -> int:
    """Ask for the site's limit. With no answer, as with several clusters, a refusal shows it."""
    try:
        config = ask("scontrol", "show", "config", clusters=clusters)
    except QueueError:
        return MOST_JOBS
    sizes = re.findall(r"(?m)^MaxArraySize *= *(\d+)", config)
    return max(1, min([MOST_JOBS, *map(int, sizes)]))


def is_too_many_jobs(refusal: str) -> bool:
    return bool(re.search(r"Invalid job array specification|(Max|Grp)SubmitJob", refusal))


def exported_clusters() -> str | None:
    return os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or None


@contextmanager
def settings_first(options: Collection[str]) -> Iterator[None]:
    """sbatch prefers a variable to a script's line, so hide those that rival these options."""
    rivals = {
        variable
        for option in (*options, *_ALWAYS_SET)
        for variable in (f"SBATCH_{option.upper()}", *_RIVALS.get(option, ()))
    }
    hidden = {name: os.environ.pop(name) for name in sorted(rivals.intersection(os.environ))}
    try:
        if hidden:
            log.warning("ignoring %s, as the executor's settings come first", ", ".join(hidden))
        if kept := [f"{k}={v}" for k, v in sorted(os.environ.items()) if k.startswith("SBATCH_")]:
            log.info("Slurm also takes %s from the environment", ", ".join(kept))
        yield
    finally:
        os.environ.update(hidden)
