"""The tasks and models that settings name, as specs: checked, but not fetched or built."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pipeline.errors import InputError
from pipeline.models.spec import ModelSpec
from pipeline.receivers.spec import BUILT_IN, ReceiverSpec
from pipeline.settings.labels import BOXES_FROM_FILES, MASKS_FROM_FILES
from pipeline.settings.schema import Adapt, Settings
from pipeline.tasks.base import Setup
from pipeline.tasks.received import ReceivedTask
from pipeline.tasks.spec import TaskSpec

# A task's name is also that of its folder in data/, its rows in replay.csv and its metrics.
_TAKEN = (
    "accuracy", "adapt", "features", "health", "inputs", "labels", "replay", "report", "results",
    "saving", "sweeps", "tasks", "total",
)  # fmt: skip


def listed_tasks(names: Sequence[str], configs: Mapping[str, Mapping[str, Any]]) -> list[TaskSpec]:
    for name in names:
        if name not in configs:
            raise InputError(
                f"tasks: there is no task {name!r}; choose from {', '.join(configs)}, "
                f"or describe your own in conf/task/{name}.yaml"
            )
        if name in _TAKEN:
            raise InputError(f"tasks: the pipeline's outputs use the name {name}; choose another")
    return [TaskSpec.from_config(name, configs[name]) for name in names]


def needed_roles(
    tasks: Iterable[TaskSpec],
    detector: ModelSpec,
    has_labels: bool = False,
    segmenter: ModelSpec | None = None,
    has_masks: bool = False,
) -> tuple[str, ...]:
    roles = {task.role for task in tasks}
    if has_labels:
        roles.add("detector")  # to be scored against them
    if has_masks:
        roles.add("segmenter")
    if segmenter and segmenter.target == MASKS_FROM_FILES:
        roles.discard("segmenter")
    if "segmenter" in roles and segmenter and segmenter.uses_boxes:
        roles.add("detector")
    if detector.target == BOXES_FROM_FILES:
        roles.discard("detector")
    if "detector" in roles and detector.uses_attention:
        roles.add("segmenter")
    return tuple(role for role in ("segmenter", "detector") if role in roles)


def model_spec(settings: Settings, role: str) -> ModelSpec:
    return ModelSpec.from_config(getattr(settings, role))


def roles_of(settings: Settings) -> tuple[str, ...]:
    """Name the models that have to be fetched and run."""
    segmenter, detector = model_spec(settings, "segmenter"), model_spec(settings, "detector")
    has_labels, has_masks = bool(settings.labels.path), bool(settings.labels.masks)
    return needed_roles(task_specs(settings), detector, has_labels, segmenter, has_masks)


def task_specs(settings: Settings) -> list[TaskSpec]:
    return [_with_receiver(settings, task) for task in listed_tasks(settings.tasks, settings.task)]


def task_spec(settings: Settings, name: str) -> TaskSpec:
    if name not in settings.tasks:
        raise InputError(f"{name} is not one of tasks=[{','.join(settings.tasks)}]")
    return _with_receiver(settings, listed_tasks([name], settings.task)[0])


def _with_receiver(settings: Settings, task: TaskSpec) -> TaskSpec:
    """Put the user's own receiver in the place of its name."""
    name = task.options.get("receiver")
    if not (issubclass(task.kind, ReceivedTask) and isinstance(name, str)):
        return task
    if name in settings.receiver:
        own = ReceiverSpec.from_config(name, settings.receiver[name])
        return replace(task, options={**task.options, "receiver": own})
    if name not in (built_in := BUILT_IN[task.kind.needs]):
        raise InputError(
            f"task.{task.name}: receiver={name}: choose from "
            f"{', '.join((*built_in, *settings.receiver))}, "
            f"or describe your own in conf/receiver/{name}.yaml"
        )
    return task


def task_setup(settings: Settings, task: TaskSpec) -> Setup:
    return Setup(settings.max_age, settings.stride, task.truth, settings.seed, settings.traffic)


def teacher_spec(adapt: Adapt) -> ModelSpec:
    """Check the teacher and give its spec, without fetching anything."""
    try:
        spec = ModelSpec.from_config(adapt.teacher)
        if spec.is_adapted or spec.target == BOXES_FROM_FILES:
            raise InputError(
                "adapt.teacher has to be a detector that can run as it is: motion, detr, "
                "custom, or yolov8, which takes an adapted checkpoint as adapt.teacher.weights"
            )
        spec.check("detector")
    except InputError as error:
        raise InputError(str(error).replace("detector.", "adapt.teacher.")) from None
    if spec.uses_attention:
        raise InputError(
            "adapt.teacher is given plain frames and no masks; "
            "with yolov8, set adapt.teacher.views=plain"
        )
    return spec
