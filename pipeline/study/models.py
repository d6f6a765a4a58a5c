"""The models that a study's settings name."""

from dataclasses import replace
from pathlib import Path

from pipeline.models.spec import ModelSpec, weights_digest
from pipeline.settings.schema import Mirror, Settings
from pipeline.sources.weights import fetch_hub_model, fetch_weights
from pipeline.study.outputs import ADAPTED, ADAPTED_RECORD, INPUTS, read_record
from pipeline.study.specs import model_spec, teacher_spec


def fetch_model(settings: Settings, role: str) -> ModelSpec:
    """For `detector=adapted`, with the checkpoint that training starts from, if there is one."""
    return _with_weights(model_spec(settings, role), settings, getattr(settings.mirrors, role))


def fetch_teacher(settings: Settings) -> ModelSpec:
    assert settings.adapt
    return _with_weights(teacher_spec(settings.adapt), settings, Mirror(url=None, sha256=None))


def _with_weights(spec: ModelSpec, settings: Settings, mirror: Mirror) -> ModelSpec:
    download = spec.download()
    if download and download.kind == "hub":
        folder, digest = fetch_hub_model(download.name)
        return replace(spec, weights=folder, weights_sha256=digest)
    if download:
        weights = fetch_weights(download.name, settings.cache_folder, **mirror.model_dump())
        spec = replace(spec, weights=weights)
    return replace(spec, weights_sha256=weights_digest(spec.weights) if spec.weights else None)


def fetched_model(settings: Settings, role: str) -> ModelSpec:
    """As the fetch stage recorded it, or as the adapt stage trained it."""
    if (spec := model_spec(settings, role)).is_adapted:
        return replace(spec, weights=ADAPTED, weights_sha256=read_record(ADAPTED_RECORD)["sha256"])
    record = read_record(INPUTS / f"{role}.json")
    return replace(
        spec,
        weights=record["weights"] and Path(record["weights"]),
        weights_sha256=record["fingerprint"]["weights_sha256"],
    )
