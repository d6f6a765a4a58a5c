"""Where extraction runs, and with what resources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pipeline.errors import InputError


@dataclass(frozen=True)
class Local:
    workers: int | None = None  # one for each GPU, or what suits the CPU
    kind: Literal["local"] = "local"

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"executor.workers={self.workers}: it must be at least 1")


@dataclass(frozen=True)
class Slurm:
    """Resources are for each job. `options` holds further sbatch options, such as `qos`, and
    `setup` shell lines to run first, such as `module load cuda`."""

    partition: str | None = None
    account: str | None = None
    gpus: int = 1
    cpus: int = 4
    memory_gb: float | None = 16
    minutes: int = 240
    shards_per_job: int = 4
    max_parallel: int = 16
    options: Mapping[str, str | int | bool] = field(default_factory=dict)
    setup: Sequence[str] = ()
    poll_seconds: float = 15
    kind: Literal["slurm"] = "slurm"

    def __post_init__(self) -> None:
        # Slurm may send the warning of a time limit a minute early, and it is due a minute before.
        limits = {"gpus": 0, "cpus": 1, "minutes": 3, "shards_per_job": 1, "max_parallel": 1}
        for name, least in limits.items():
            if (value := getattr(self, name)) < least:
                raise InputError(f"executor.{name}={value}: it must be at least {least}")
        for name in ("memory_gb", "poll_seconds"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise InputError(f"executor.{name}={value}: it must be above 0")
        for name in self.options:
            if name.replace("_", "-") in {"job-name", "array", "output", "error", "signal"}:
                raise InputError(f"executor.options.{name} cannot be set: jobs are tracked by it")
