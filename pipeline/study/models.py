"""The models that a study's settings name."""

from dataclasses import replace
from pathlib import Path

from pipeline.models.spec import Download, ModelSpec, weights_digest
from pipeline.settings.schema import Mirror, Settings
from pipeline.sources.download.transfer import Remote
from pipeline.sources.hub import describe_hub, fetch_hub_file, fetch_hub_model
from pipeline.sources.weights import cached_weights, describe_weights, fetch_weights
from pipeline.study.outputs import ADAPTED, ADAPTED_RECORD, INPUTS, read_record
from pipeline.study.specs import model_spec, teacher_spec


def fetch_model(settings: Settings, role: str) -> ModelSpec:
    """Fetch a model's weights. Those of `detector=adapted` are what its training starts from."""
    return _with_weights(model_spec(settings, role), settings, getattr(settings.mirrors, role))


def fetch_teacher(settings: Settings) -> ModelSpec:
    assert settings.adapt
    return _with_weights(teacher_spec(settings.adapt), settings, Mirror(url=None, sha256=None))


def model_at_hand(settings: Settings, role: str) -> ModelSpec:
    """Give the model, with its weights if that takes no download. If not, no shard matches it."""
    spec, mirror = model_spec(settings, role), getattr(settings.mirrors, role)
    if (download := _download(spec, settings, mirror)) and download.kind == "file":
        cached = cached_weights(download.name, settings.cache_folder, **mirror.model_dump())
        digest = weights_digest(cached) if cached else None
        return replace(spec, weights=cached, weights_sha256=digest)
    if download and not describe_hub(download.name, spec.reads_folder).cached:
        return spec
    return fetch_model(settings, role)


def describe_model(settings: Settings, role: str) -> Remote | None:
    """Describe what `fetch_model` would download."""
    spec, mirror = model_spec(settings, role), getattr(settings.mirrors, role)
    if (download := _download(spec, settings, mirror)) is None:
        return None
    if download.kind == "hub":
        return describe_hub(download.name, spec.reads_folder)
    return describe_weights(download.name, settings.cache_folder, **mirror.model_dump())


def _with_weights(spec: ModelSpec, settings: Settings, mirror: Mirror) -> ModelSpec:
    download = _download(spec, settings, mirror)
    if download and download.kind == "hub":
        path, digest = (fetch_hub_model if spec.reads_folder else fetch_hub_file)(download.name)
        return replace(spec, weights=path, weights_sha256=digest)
    if download:
        weights = fetch_weights(download.name, settings.cache_folder, **mirror.model_dump())
        spec = replace(spec, weights=weights)
    return replace(spec, weights_sha256=spec.digest())


def _download(spec: ModelSpec, settings: Settings, mirror: Mirror) -> Download | None:
    """Shards are keyed by the file's bytes, so a study that has the makers' file stays with it."""
    download = spec.download()
    if not (download and download.original):
        return download
    if mirror.url or mirror.sha256 or cached_weights(download.original, settings.cache_folder):
        return Download("file", download.original)
    return download


def fetched_model(settings: Settings, role: str) -> ModelSpec:
    """Give the model as the fetch stage recorded it, or as the adapt stage trained it."""
    if (spec := model_spec(settings, role)).is_adapted:
        return replace(spec, weights=ADAPTED, weights_sha256=read_record(ADAPTED_RECORD)["sha256"])
    record = read_record(INPUTS / f"{role}.json")
    return replace(
        spec,
        weights=record["weights"] and Path(record["weights"]),
        weights_sha256=record["fingerprint"]["weights_sha256"],
    )
