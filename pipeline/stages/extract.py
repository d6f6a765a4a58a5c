"""Run the segmenter and the detector over every video."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.executors.slurm import SlurmExecutor
from pipeline.features.extract import Extraction, estimate, extract
from pipeline.features.store import read_samples
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sampling.sample import Sample
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import ROLES, Settings
from pipeline.sources.video import Video
from pipeline.stages.steps.zoom import record_zoom
from pipeline.study.extraction import extraction_of, keeping_shards
from pipeline.study.models import fetch_model, fetched_model
from pipeline.study.outputs import FEATURES, INPUTS
from pipeline.study.specs import roles_of
from pipeline.study.videos import fetch_videos, fetched_videos


def run(settings: Settings) -> None:
    videos = fetched_videos()
    models = {role: fetched_model(settings, role) for role in roles_of(settings)}
    kind = SlurmExecutor if settings.executor.kind == "slurm" else LocalExecutor
    executor = kind(**asdict(settings.executor))
    if videos:
        import_cv2()

    models = keeping_shards(settings, videos, models)

    def extraction(sample: Sample | None) -> Extraction:
        return replace(extraction_of(settings, *map(models.get, ROLES)), sample=sample)

    def extract_sample(sample: Sample | None) -> None:
        nonlocal videos, models
        files = [file for video in videos for file in video.files]
        files += [spec.weights for spec in models.values() if spec.weights]
        if not all(file.exists() for file in files):
            work = estimate(videos, extraction(sample), settings.cache_folder)
            if work.cached_shards < work.shards:
                videos, models = _fetch_again(settings, videos, models)
        extract(videos, extraction(sample), settings.cache_folder, executor, FEATURES)

    whole = extraction_of(settings, *map(models.get, ROLES))
    if whole.sample and settings.sampling.tolerance:
        from pipeline.stages.steps.sampled import extract_until_narrow

        extract_until_narrow(settings, whole.sample, whole.first_share(videos), extract_sample)
    else:
        extract_sample(whole.sample)
    _refuse_hidden_state(whole.ways.values())
    device = settings.device if settings.executor.kind == "local" else "cpu"  # on a login node
    record_zoom(videos, extraction(whole.sample), settings.cache_folder, device)


def _refuse_hidden_state(ways: Iterable[WaySpec]) -> None:
    """Workers check the ways that they run, but an earlier release may have made the shards."""
    for way in ways:
        if way.is_users and way.sends == "frame" and not way.has_memory:
            link = RoundTrip(way)
            for pictures in list(read_samples(FEATURES / "samples").values())[:1]:
                for path in pictures.values():
                    link.send(import_cv2().imread(str(path))[..., ::-1])


def _fetch_again(
    settings: Settings, videos: list[Video], models: dict[str, ModelSpec]
) -> tuple[list[Video], dict[str, ModelSpec]]:
    """Fetch the inputs again. DVC tracks only their record, which outlives pruning or a move."""
    new_videos = fetch_videos(settings)
    new_models = {
        role: old if old.is_adapted else fetch_model(settings, role) for role, old in models.items()
    }
    new_models = keeping_shards(settings, new_videos, new_models)
    if [v.sha256 for v in new_videos] != [v.sha256 for v in videos] or any(
        new_models[role].weights_sha256 != old.weights_sha256 for role, old in models.items()
    ):
        raise InputError(
            f"the videos or weights are no longer those recorded in {INPUTS}; "
            "`dvc repro --force --single-item fetch-videos fetch-model` records them anew"
        )
    return new_videos, new_models
