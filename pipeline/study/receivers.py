"""The receivers that a finished study has fitted."""

from collections.abc import Sequence

from pipeline.errors import InputError
from pipeline.receivers.base import Hold, Receiver
from pipeline.receivers.storage import read_receiver, receiver_path
from pipeline.settings.schema import Settings
from pipeline.study.outputs import DATA
from pipeline.study.specs import task_spec
from pipeline.tasks.received import ReceivedTask


def fitted_receiver(settings: Settings, name: str, videos: Sequence[str], video: str) -> Receiver:
    """Read the task's receiver for one of `videos`, which are in the order of its curves."""
    task = task_spec(settings, name).build()
    if not isinstance(task, ReceivedTask):
        raise InputError(f"the task {name} has no `Receiver`; segmentation and detection do")
    if task.receiver_spec.name == "hold":
        return Hold()
    if not (path := receiver_path(DATA / name, videos.index(video))).is_file():
        raise InputError(
            f"{path} is missing. If the run warned that the receiver was not stored, mend that; "
            "otherwise `aoi repro` brings it back"
        )
    return read_receiver(path, task.receiver_spec, video)
