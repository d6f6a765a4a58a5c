"""Bring the videos or a model's weights to this machine, and record what they are."""

import logging
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.settings.schema import ROLES, Settings
from pipeline.sources.download.http import Unreachable
from pipeline.sources.published import fetch_published
from pipeline.stages.steps.published import read_published
from pipeline.study.machine import check_machine, offline_advice
from pipeline.study.models import fetch_model
from pipeline.study.outputs import INPUTS, write_record
from pipeline.study.specs import roles_of
from pipeline.study.videos import check_lengths, fetch_videos, names

__all__ = ["check_lengths", "fetch_model", "fetch_videos", "names", "offline_advice", "run"]

log = logging.getLogger(__name__)


def run(settings: Settings, part: str) -> None:
    if part not in ("videos", *ROLES):
        raise InputError(f"fetch takes videos, segmenter or detector, not {part}")
    check_machine(settings)
    try:
        record = _videos_record(settings) if part == "videos" else _model_record(settings, part)
    except Unreachable as error:
        raise InputError(f"{error}\n{offline_advice(settings)}") from None
    write_record(INPUTS / f"{part}.json", record)


def _videos_record(settings: Settings) -> dict[str, Any]:
    if settings.videos.source != "published":
        warnings: list[str] = []

        def warn(warning: str) -> None:
            log.warning("%s", warning)
            warnings.append(warning)

        videos = fetch_videos(settings, warn)
        check_lengths(settings, videos)
        listed = [video.to_json() for video in videos]
        # By way of this record, a change of the slot reruns the later stages.
        slot = {"slot_seconds": settings.slot_seconds} if settings.slot_seconds else {}
        return {"videos": listed, "published": {}, "warnings": warnings, **slot}
    path, url = settings.published.path, settings.published.url
    folder = Path(path).expanduser() if path else fetch_published(settings.cache_folder, url)
    curves = {task: curve.tolist() for task, curve in read_published(folder).items()}
    return {"videos": [], "published": curves}


def _model_record(settings: Settings, role: str) -> dict[str, Any]:
    if role not in roles_of(settings):
        return {"weights": None, "fingerprint": None}
    spec = fetch_model(settings, role)
    return {"weights": spec.weights and str(spec.weights), "fingerprint": spec.fingerprint()}
