"""Why Slurm jobs wait, and whether that can end by itself."""

import logging
import re
import time
from collections import Counter
from collections.abc import Mapping

from pipeline.features.executors.arrays import Job, JobState

log = logging.getLogger(__name__)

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
            parts.append(
                f"{count} for {reason} ({meaning})" if meaning else f"{count} for {reason}"
            )
        starts = sorted(state.start for state in pending if state.start[:1].isdigit())
        expected = f". Slurm expects a start at {starts[0]}" if starts else ""
        log.info("Slurm jobs wait: %s%s", ", ".join(parts), expected)


def _look_up(reason: str, table: Mapping[str, str]) -> str | None:
    return next((text for pattern, text in table.items() if re.fullmatch(pattern, reason)), None)
