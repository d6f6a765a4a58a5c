"""How much a run has left to extract, found with no network and no model."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pipeline.features.extract import ExtractionEstimate, estimate
from pipeline.settings.schema import ROLES, Settings
from pipeline.sources import ngsim
from pipeline.sources.generated.scenes import FPS
from pipeline.sources.generated.videos import scene_paths
from pipeline.sources.video import Video
from pipeline.study.extraction import extraction_of, keeping_shards
from pipeline.study.models import model_at_hand
from pipeline.study.slots import timed
from pipeline.study.specs import roles_of
from pipeline.study.videos import check_lengths, fetch_videos, names

# An NGSIM recording: 15 minutes long.
_NGSIM_FRAMES, _NGSIM_RATE, _NGSIM_SIZE = 9000, 10, (640, 480)


@dataclass(frozen=True)
class Work:
    """With `sampling.tolerance`, `whole` is the most that the run may do, and `first` the least."""

    whole: ExtractionEstimate
    first: ExtractionEstimate
    frame_size: tuple[int, int]  # width and height of the largest video
    exact: bool  # whether the videos' lengths are known
    knows_cache: bool  # whether the videos and weights are at hand, which the cache is keyed by
    videos: Sequence[Video] = ()

    @property
    def calls(self) -> Mapping[str, int]:
        return self.whole.calls

    @property
    def disk_bytes(self) -> int:
        return self.whole.disk_bytes


def expected_work(settings: Settings, warn: bool = False) -> Work:
    """Without `warn`, what is odd about the videos is left for the fetch stage to say."""
    level = logging.root.manager.disable
    logging.disable(level if warn else logging.WARNING)
    try:
        stand_ins = _stand_ins(settings)
        videos = stand_ins or fetch_videos(settings)
    finally:
        logging.disable(level)
    settings = timed(settings, videos)
    exact = not stand_ins or settings.videos.source == "generated"
    if exact and videos:
        check_lengths(settings, videos)
    models = {role: model_at_hand(settings, role) for role in roles_of(settings)}
    models = keeping_shards(settings, videos, models)
    extraction = extraction_of(settings, *map(models.get, ROLES))
    whole = first = estimate(videos, extraction, settings.cache_folder)
    if extraction.sample and settings.sampling.tolerance:
        sample = replace(extraction.sample, share=extraction.first_share(videos))
        first = estimate(videos, replace(extraction, sample=sample), settings.cache_folder)
    sizes = [(video.width, video.height) for video in videos]
    largest = max(sizes, key=lambda size: size[0] * size[1], default=(0, 0))
    at_hand = not stand_ins and not any(m.download() or m.is_adapted for m in models.values())
    return Work(whole, first, largest, exact, at_hand, videos)


def _stand_ins(settings: Settings) -> list[Video]:
    """Make up videos of the right lengths and sizes, if any is still to download or render."""
    source, cache = settings.videos, settings.cache_folder
    shapes: dict[str, tuple[Path, int, int, int]] = {}
    if source.source == "generated":
        size = source.frames, source.width, source.height
        paths = scene_paths(source.count, *size, source.seed, cache)
        shapes = {name: (path, *size) for name, path in paths.items()}
    elif source.source == "ngsim":
        for name in names(source):
            path, frames = ngsim.expected_video(name, cache)
            shapes[name] = path, frames or _NGSIM_FRAMES, *_NGSIM_SIZE
    if all(path.is_file() for path, *_ in shapes.values()):
        return []
    rate = FPS if source.source == "generated" else _NGSIM_RATE
    return [
        Video(name, path, f"unknown {name}", frames, width, height, rate)
        for name, (path, frames, width, height) in shapes.items()
    ]
