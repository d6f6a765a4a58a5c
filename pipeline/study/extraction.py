"""What a study's settings ask extraction for."""

from collections.abc import Sequence

from pipeline.features.extract import estimate
from pipeline.features.plan import Extraction
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from pipeline.settings.schema import Settings
from pipeline.sources.video import Video
from pipeline.study.labels import BOXES, read_by_frame
from pipeline.study.specs import roles_of, task_specs
from pipeline.study.ways.listed import extracted_ways


def extraction_of(
    settings: Settings, segmenter: ModelSpec | None, detector: ModelSpec | None
) -> Extraction:
    roles, sampling = roles_of(settings), settings.sampling
    sample = Sample(sampling.share, settings.max_age, settings.stride, sampling.seed)
    segmenter = segmenter if "segmenter" in roles else None
    # A dry run comes before the labels stage, and then counts on boxes in every frame.
    from_files = segmenter and segmenter.uses_boxes and settings.box_files and BOXES.exists()
    ways = extracted_ways(task_specs(settings), settings.send, settings.feature.precision)
    return Extraction(
        segmenter,
        detector if "detector" in roles else None,
        feature_precision=settings.feature.precision,
        start=settings.videos.start,
        limit=settings.videos.limit,
        step=settings.videos.step,
        shard_frames=settings.shard_frames,
        device=settings.device,
        sample=sample if sampling.is_on else None,
        given_boxes=read_by_frame(BOXES) if from_files else {},
        mask_ways=ways["masks"],
        box_ways=ways["boxes"],
    )


def keeping_shards(
    settings: Settings, videos: Sequence[Video], models: dict[str, ModelSpec]
) -> dict[str, ModelSpec]:
    """Give the models by role, with the detector's earlier key if the cache has more under it."""
    if "detector" not in models or not (earlier := models["detector"].as_first_keyed()):
        return models

    def cached(detector: ModelSpec) -> int:
        extraction = extraction_of(settings, models.get("segmenter"), detector)
        return estimate(videos, extraction, settings.cache_folder).cached_frames

    return models | {"detector": max(models["detector"], earlier, key=cached)}
