"""Train the detector on the study's own cameras, if it is `detector=adapted`."""

import logging
import shutil
from dataclasses import replace

from pipeline.errors import InputError
from pipeline.settings.schema import Settings
from pipeline.sources.download.http import Unreachable
from pipeline.study.outputs import ADAPTED, ADAPTED_RECORD, write_record
from pipeline.study.specs import model_spec, roles_of

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if "detector" in roles_of(settings) and model_spec(settings, "detector").is_adapted:
        _adapt(settings)
        return
    if settings.adapt and settings.adapt.footage:
        log.warning("adapt.footage is not used, as no task reads the boxes of detector=adapted.")
    write_record(ADAPTED_RECORD, {})


def _adapt(settings: Settings) -> None:
    from pipeline.adapt.adaptation import adapt
    from pipeline.stages.steps.adaptation import recipe_of, training_footage
    from pipeline.study.videos import fetch_videos, fetched_videos

    videos = fetched_videos()
    if not all(file.exists() for video in videos for file in video.files):
        videos = fetch_videos(settings)  # DVC's record of a download outlives pruning.
    footage = training_footage(settings, videos)
    try:
        recipe = recipe_of(settings)
    except Unreachable as error:
        raise InputError(f"{error}\nGive a local copy as adapt.teacher.weights.") from None
    if teacher := recipe.teacher.as_first_keyed():
        earlier = replace(recipe, teacher=teacher)
        if earlier.checkpoint(footage, settings.cache_folder).exists():
            recipe = earlier
    device = settings.device
    if settings.executor.kind != "local":
        log.info("Training runs on this machine; only extraction goes to the cluster.")
        device = "auto"
    result = adapt(footage, recipe, settings.cache_folder, device)
    cameras = zip(footage, result.summary["cameras"], strict=True)
    by_name = {camera.video.name: seen for camera, seen in cameras}
    write_record(ADAPTED_RECORD, result.summary | {"cameras": by_name})
    shutil.copyfile(result.checkpoint, ADAPTED)
    shutil.copyfile(result.picture, ADAPTED.with_name("teacher.jpg"))
