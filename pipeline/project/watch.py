"""The `watch` block of params.yaml: the user's own files, which dvc.yaml lists as dependencies.

A DVC dependency cannot be left blank, so an entry with nothing to watch names the source file
that supplies the default instead.
"""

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
    "weights": "pipeline/sources/weights.py",
    "code": "pipeline/models/spec.py",
    "footage": "pipeline/sources/local.py",
}
_LABEL_DEFAULTS = {
    "labels": "pipeline/labels/reading.py",
    "boxes": "pipeline/labels/finding.py",
    "masks": "pipeline/labels/records.py",
}


def register_resolvers() -> None:
    OmegaConf.register_new_resolver("aoi.watch", _resolve, replace=True)
    OmegaConf.register_new_resolver("aoi.count", _count, replace=True)
    OmegaConf.register_new_resolver("aoi.min", lambda *numbers: min(numbers), replace=True)


def _count(items: object) -> int:
    return len(items) if isinstance(items, ListConfig) else 1


def _resolve(role: str, part: str = "", *, _root_: DictConfig) -> Any:
    if role == "sample":
        return sample_digest(lambda name: _setting(_root_, name))
    if role == "tasks":
        # A node, as `dvc exp run` cannot store a resolver's plain dict.
        return OmegaConf.create({task.name: _task_files(task) for task in _tasks(_root_)})
    if role == "ways":
        return OmegaConf.create(_extracted_ways(_root_))
    if role == "own":
        return OmegaConf.create(_own_files(_root_))
    if role == "adapt":
        return _adapt_file(_root_, part)
    if role in _LABEL_DEFAULTS:
        return _label_files(_root_)[role]
    if role == "detector" and _setting(_root_, "detector._target_") == BOXES_FROM_FILES:
        return _DEFAULTS.get(part, False)
    if part == "needed":
        with suppress(InputError):
            segmenter, detector = (ModelSpec.from_config(_setting(_root_, n)) for n in ROLES)
            labels, masks = (bool(_setting(_root_, f"labels.{n}")) for n in ("path", "masks"))
            return role in needed_roles(_tasks(_root_), detector, labels, segmenter, masks)
        return True
    if role == "videos":
        paths = (OmegaConf.select(_root_, f"{group}.path") for group in ("videos", "published"))
        return _footage(next(filter(None, paths), None), "pipeline/sources/ngsim.py")
    if role == "elsewhere":
        footage = _existing(OmegaConf.select(_root_, "videos.path"), "")
        return stamp_of_unwatched(Path(footage)) if footage else 0
    try:
        spec = ModelSpec.from_config(_plain(_root_[role]))
        own = spec.weights if part == "weights" else spec.source_file()
    except InputError:
        # Validation names the fault; raised here, it would be buried in Hydra's own error.
        own = None
    return _existing(own, _DEFAULTS[part])


def _label_files(root: DictConfig) -> dict[str, str]:
    from_files = _setting(root, "detector._target_") == BOXES_FROM_FILES
    boxes = _setting(root, "detector.path") if from_files else None
    paths = _setting(root, "labels.path"), boxes, _setting(root, "labels.masks")
    files: dict[str, str] = {}
    for (role, default), path in zip(_LABEL_DEFAULTS.items(), paths, strict=True):
        file = _existing(path, default)
        # DVC refuses a stage that names one dependency twice.
        is_named = Path(file).absolute() in (Path(other).absolute() for other in files.values())
        files[role] = default if is_named else file
    return files


def _own_files(root: DictConfig) -> dict[str, Any]:
    """The stage that looks at every run is never up to date, so it exists only if it is needed."""
    with suppress(InputError, KeyError, TypeError, AttributeError):  # Validation names the fault.
        if has_unseen_files({name: _setting(root, name) for name in SECTIONS}):
            return {"stage": ["files"], "digests": str(OWN_DIGESTS)}
    return {"stage": [], "digests": "pipeline/stages/watch.py"}


def _extracted_ways(root: DictConfig) -> dict[str, list[str]]:
    with suppress(InputError, TypeError, ValueError):  # Validation names the fault.
        found = extracted_ways(_tasks(root), _setting(root, "send"), root.feature.precision)
        return {kind: [way.name for way in ways] for kind, ways in found.items()}
    return {}


def _task_files(task: TaskSpec) -> dict[str, str]:
    # A clip has both masks and boxes, and a task of the user's may look at either.
    # So may a receiver of masks that does not hold.
    learns = task.kind.needs == "masks" and task.options.get("receiver", "hold") != "hold"
    reads = "" if task.own_file or learns else task.kind.needs
    return {"code": _existing(task.own_file, "pipeline/tasks/base.py"), "reads": reads}


def _adapt_file(root: DictConfig, part: str) -> str:
    own, teacher = None, OmegaConf.select(root, "adapt.teacher")
    if OmegaConf.select(root, "detector._target_") == ADAPTED and isinstance(teacher, DictConfig):
        with suppress(InputError):  # Validation names the fault.
            spec = ModelSpec.from_config(_plain(teacher))
            paths = {"footage": root.adapt.footage, "weights": spec.weights}
            own = spec.source_file() if part == "code" else paths[part]
    return (_footage if part == "footage" else _existing)(own, _DEFAULTS[part])


def _tasks(root: DictConfig) -> list[TaskSpec]:
    try:
        return listed_tasks(_plain(root.tasks), _plain(root.task))
    except (InputError, TypeError, ValueError):
        return []  # Validation names the fault.


def _setting(root: DictConfig, name: str) -> Any:
    value = OmegaConf.select(root, name)
    return _plain(value) if OmegaConf.is_config(value) else value


def _plain(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True)


def _footage(setting: object, default: str) -> str:
    return str(watched_path(Path(path))) if (path := _existing(setting, "")) else default


def _existing(setting: object, default: str) -> str:
    if not isinstance(setting, str | Path):
        return default
    path = Path(setting).expanduser()
    if not path.exists():
        return default
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
