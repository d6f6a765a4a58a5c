"""One task's curves."""

from pipeline.disk import sha256
from pipeline.settings.schema import Settings
from pipeline.stages.steps.measure import measure_task
from pipeline.study.outputs import DATA, TASK_DIGESTS, write_record


def run(settings: Settings, name: str) -> None:
    measure_task(settings, name)
    # dvc.yaml cannot list a dependency for each task, so later stages depend on these digests.
    files = sorted(file for file in (DATA / name).rglob("*") if file.is_file())
    digests = {file.relative_to(DATA).as_posix(): sha256(file) for file in files}
    write_record(TASK_DIGESTS / f"{name}.json", {"sha256": digests})
