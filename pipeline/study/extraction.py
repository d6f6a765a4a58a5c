"""What a study's settings ask extraction for."""

from pipeline.features.plan import Extraction
from pipeline.models.spec import ModelSpec
from pipeline.sampling.sample import Sample
from pipeline.settings.schema import Settings
from pipeline.study.specs import roles_of


def extraction_of(
    settings: Settings, segmenter: ModelSpec | None, detector: ModelSpec | None
) -> Extraction:
    roles, sampling = roles_of(settings), settings.sampling
    sample = Sample(sampling.share, settings.max_age, settings.stride, sampling.seed)
    return Extraction(
        segmenter if "segmenter" in roles else None,
        detector if "detector" in roles else None,
        feature_precision=settings.feature.precision,
        start=settings.videos.start,
        limit=settings.videos.limit,
        step=settings.videos.step,
        shard_frames=settings.shard_frames,
        device=settings.device,
        sample=sample if sampling.is_on else None,
    )
