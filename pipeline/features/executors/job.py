"""What runs on a compute node: local workers, on the job's share of the tasks."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.disk import write_text
from pipeline.errors import InputError
from pipeline.features.executors.arrays import Job
from pipeline.features.executors.local import run_workers
from pipeline.features.locks import lease
from pipeline.features.plan import Extraction, ShardTask
from pipeline.progress import progress


@dataclass(frozen=True)
class ShardJob:
    tasks: Sequence[ShardTask]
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
                self._work()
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

    def _work(self) -> None:
        left = [task for task in self.tasks if not all(shard.exists() for shard in task.shards)]
        with progress("extract", sum(len(task.frames) for task in left), "frame") as bar:
            run_workers(left, self.extraction, None, self.cores, bar.update)

    def _report(self, cause: str) -> None:
        # The cause may be a full disk.
        with suppress(OSError):
            write_text(self.job.error_file, cause)
