"""What a run needs of this machine: its files, its device, and a network or copies of downloads."""

from pathlib import Path

from pipeline.errors import InputError
from pipeline.models.devices.selection import survey
from pipeline.models.weights import is_hub_id
from pipeline.settings.schema import Settings
from pipeline.sources.published import SHA256
from pipeline.study.specs import model_spec, roles_of, teacher_spec
from pipeline.study.videos import names


def check_machine(settings: Settings) -> None:
    """Refuse a run that this machine lacks the files or the device for."""
    models = {role: model_spec(settings, role) for role in roles_of(settings)}
    own_files = {
        "videos.path": getattr(settings.videos, "path", None),
        "published.path": settings.published.path,
        "labels.path": settings.labels.path,
        "labels.masks": settings.labels.masks,
        "detector.path": settings.detector.get("path") if settings.box_files else None,
        **{f"{role}.weights": model.weights for role, model in models.items()},
    }
    if settings.adapt and model_spec(settings, "detector").is_adapted:
        own_files["adapt.footage"] = settings.adapt.footage
        own_files["adapt.teacher.weights"] = teacher_spec(settings.adapt).weights
    for name, path in own_files.items():
        if path is not None and not Path(path).expanduser().exists():
            hint = "; for a model on the hub, use detector=detr"
            is_id = name.endswith("weights") and "segmenter" not in name and is_hub_id(str(path))
            raise InputError(f"{name}={path}: there is no such file or folder{hint * is_id}")
    has_videos = settings.videos.source != "published"
    uses_torch = has_videos and any(model.uses_torch for model in models.values())
    if settings.executor.kind == "local" and (settings.device != "auto" or uses_torch):
        survey(settings.device)


def offline_advice(settings: Settings) -> str:
    """Say what the run needs from the network, and how to give each from a local file."""
    needs = []
    if settings.videos.source == "ngsim":
        wanted = ", ".join(f"{name}.avi" for name in names(settings.videos))
        needs.append(("videos=local videos.path=FOLDER", f"the NGSIM videos {wanted}"))
    if settings.videos.source == "published" and settings.published.path is None:
        needs.append(("published.path=FOLDER", " and ".join(SHA256)))
    for role in roles_of(settings):
        if download := model_spec(settings, role).download():
            place = "FILE" if download.file else "FOLDER"
            what = " or ".join(filter(None, (download.name, download.original)))
            needs.append((f"{role}.weights={place}", what))
    lines = [f"  {what}\n    give: {override}" for override, what in needs]
    return "\n".join(["Without a network, copy these here and name them to `aoi run`:", *lines])
