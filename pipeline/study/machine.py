"""Refusing a run that this machine lacks the files or the device for."""

from pathlib import Path

from pipeline.errors import InputError
from pipeline.models.devices.selection import survey
from pipeline.models.locating import is_hub_id
from pipeline.settings.schema import Settings
from pipeline.study.specs import model_spec, roles_of, teacher_spec


def check_machine(settings: Settings) -> None:
    """What only matters when the run is about to start here."""
    own_files = {
        "videos.path": getattr(settings.videos, "path", None),
        "published.path": settings.published.path,
        "labels.path": settings.labels.path,
        "labels.masks": settings.labels.masks,
        "detector.path": settings.detector.get("path") if settings.box_files else None,
        **{f"{role}.weights": model_spec(settings, role).weights for role in roles_of(settings)},
    }
    if settings.adapt and model_spec(settings, "detector").is_adapted:
        own_files["adapt.footage"] = settings.adapt.footage
        own_files["adapt.teacher.weights"] = teacher_spec(settings.adapt).weights
    for name, path in own_files.items():
        if path is not None and not Path(path).expanduser().exists():
            hint = "; for a model on the hub, use detector=detr"
            is_id = name.endswith("weights") and "segmenter" not in name and is_hub_id(str(path))
            raise InputError(f"{name}={path}: there is no such file or folder{hint * is_id}")
    if settings.executor.kind == "local" and (settings.device != "auto" or _uses_torch(settings)):
        survey(settings.device)


def _uses_torch(settings: Settings) -> bool:
    models = (
        ()
        if settings.videos.source == "published"
        else (model_spec(settings, r) for r in roles_of(settings))
    )
    return any(model.uses_torch for model in models)
