"""The `watch` block of params.yaml: the user's own files, which dvc.yaml lists as dependencies.

A DVC dependency cannot be left blank, so an entry with nothing to watch names the source file
that supplies the default instead.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, ListConfig, OmegaConf

from pipeline.errors import InputError
from pipeline.models.catalogue import ADAPTED
from pipeline.models.spec import ModelSpec
from pipeline.settings.labels import BOXES_FROM_FILES
from pipeline.settings.sampling import sample_digest
from pipeline.settings.schema import ROLES
from pipeline.sources.finding.watching import stamp_of_unwatched, watched_path
from pipeline.study.specs import listed_tasks, needed_roles
from pipeline.study.watched import OWN_DIGESTS, SECTIONS, has_unseen_files
from pipeline.study.ways.listed import extracted_ways
from pipeline.tasks.spec import TaskSpec

_DEFAULTS = {
    "videos": "pipeline/sources/ngsim.py",
    "weights": "pipeline/sources/weights.py",
    "code": "pipeline/models/spec.py",
    "footage": "pipeline/sources/local.py",
    "labels": "pipeline/labels/reading.py",
    "boxes": "pipeline/labels/finding.py",
    "masks": "pipeline/labels/records.py",
}
# Validation names such a fault. Raised here, it would be buried in Hydra's own error.
_FAULTS = InputError, KeyError, TypeError, ValueError, AttributeError

Setting = Callable[[str], Any]  # gives a setting as plain data, by its dotted name


def register_resolvers() -> None:
    OmegaConf.register_new_resolver("aoi.watch", _resolve, replace=True)
    OmegaConf.register_new_resolver("aoi.count", _count, replace=True)
    OmegaConf.register_new_resolver("aoi.min", lambda *numbers: min(numbers), replace=True)


def _count(items: object) -> int:
    return len(items) if isinstance(items, ListConfig) else 1


def _resolve(role: str, part: str = "", *, _root_: DictConfig) -> Any:
    def setting(name: str) -> Any:
        value = OmegaConf.select(_root_, name)
        return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value

    sections = {"tasks": _task_files, "ways": _extracted_ways, "own": _own_files}
    if role in sections:
        # A node, as `dvc exp run` cannot store a resolver's plain dict.
        return OmegaConf.create(sections[role](setting))
    if role == "sample":
        return sample_digest(setting)
    if role in ("labels", "boxes", "masks"):
        return _label_files(setting)[role]
    if role == "videos":
        return _footage(setting("videos.path") or setting("published.path")) or _DEFAULTS[role]
    if role == "elsewhere":
        footage = _existing(setting("videos.path"))
        return stamp_of_unwatched(Path(footage)) if footage else 0
    if part == "needed":
        return _is_needed(setting, role)
    return _model_file(setting, role, part) or _DEFAULTS[part]


def _is_needed(setting: Setting, role: str) -> bool:
    with suppress(*_FAULTS):
        segmenter, detector = (ModelSpec.from_config(setting(name)) for name in ROLES)
        labels, masks = bool(setting("labels.path")), bool(setting("labels.masks"))
        return role in needed_roles(_tasks(setting), detector, labels, segmenter, masks)
    return True


def _model_file(setting: Setting, role: str, part: str) -> str | None:
    """Find the user's own weights or code of a model, or the footage that `adapt` trains on."""
    detector = setting("detector._target_")
    if (role, detector) == ("detector", BOXES_FROM_FILES):
        return None
    if role == "adapt" and detector != ADAPTED:
        return None
    if part == "footage":
        return _footage(setting("adapt.footage"))
    with suppress(*_FAULTS):
        spec = ModelSpec.from_config(setting("adapt.teacher" if role == "adapt" else role))
        return _existing(spec.weights if part == "weights" else spec.source_file())
    return None


def _label_files(setting: Setting) -> dict[str, str]:
    boxes = setting("detector.path") if setting("detector._target_") == BOXES_FROM_FILES else None
    paths = {"labels": setting("labels.path"), "boxes": boxes, "masks": setting("labels.masks")}
    files: dict[str, str] = {}
    for role, path in paths.items():
        file = _existing(path) or _DEFAULTS[role]
        # DVC refuses a stage that names one dependency twice.
        is_named = Path(file).absolute() in (Path(other).absolute() for other in files.values())
        files[role] = _DEFAULTS[role] if is_named else file
    return files


def _own_files(setting: Setting) -> dict[str, Any]:
    """The stage that looks at every run is never up to date, so it exists only if it is needed."""
    with suppress(*_FAULTS):
        if has_unseen_files({name: setting(name) for name in SECTIONS}):
            return {"stage": ["files"], "digests": str(OWN_DIGESTS)}
    return {"stage": [], "digests": "pipeline/stages/watch.py"}


def _extracted_ways(setting: Setting) -> dict[str, Any]:
    with suppress(*_FAULTS):
        found = extracted_ways(_tasks(setting), setting("send"), setting("feature.precision"))
        return {kind: [way.name for way in ways] for kind, ways in found.items()}
    return {}


def _task_files(setting: Setting) -> dict[str, Any]:
    files = {}
    for task in _tasks(setting):
        # A clip has both masks and boxes, and a task of the user's may look at either.
        # So may a receiver of masks that does not hold.
        learns = task.kind.needs == "masks" and task.options.get("receiver", "hold") != "hold"
        files[task.name] = {
            "code": _existing(task.own_file) or "pipeline/tasks/base.py",
            "reads": "" if task.own_file or learns else task.kind.needs,
        }
    return files


def _tasks(setting: Setting) -> list[TaskSpec]:
    with suppress(*_FAULTS):
        return listed_tasks(setting("tasks"), setting("task"))
    return []


def _footage(value: object) -> str | None:
    return str(watched_path(Path(path))) if (path := _existing(value)) else None


def _existing(value: object) -> str | None:
    if not isinstance(value, str | Path) or not (path := Path(value).expanduser()).exists():
        return None
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
