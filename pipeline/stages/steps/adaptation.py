"""The footage and the recipe that a study's settings give to adapting."""

from pathlib import Path

from pipeline.adapt.footage import TrainingFootage
from pipeline.adapt.recipe import Recipe
from pipeline.curves.training import training_count
from pipeline.errors import InputError
from pipeline.settings.schema import LocalVideos, Settings
from pipeline.sources.video import Video
from pipeline.study.frames import frames_of, held_out
from pipeline.study.models import fetch_teacher
from pipeline.study.specs import model_spec
from pipeline.study.videos import fetch_videos


def recipe_of(settings: Settings) -> Recipe:
    assert settings.adapt
    detector = model_spec(settings, "detector")
    return Recipe(
        teacher=fetch_teacher(settings),
        start=detector.weights,
        input_size=detector.options["input_size"],
        **settings.adapt.model_dump(exclude={"teacher", "footage"}),
    )


def training_footage(settings: Settings, videos: list[Video]) -> list[TrainingFootage]:
    """List the footage to train on. A video of the study's own stops at its held-out period."""
    assert settings.adapt
    if settings.adapt.footage is None:
        return [_before_held_out(settings, video) for video in videos]
    # Read as the study's own videos are, so that the same files give the same video.
    source = settings.videos.model_dump(include=set(LocalVideos.model_fields))
    source |= {"source": "local", "path": settings.adapt.footage}
    try:
        local = LocalVideos.model_validate(source)
        given = fetch_videos(settings.model_copy(update={"videos": local}))
    except InputError as error:
        raise InputError(f"adapt.footage: {error}") from None
    own = {video.sha256 for video in videos}
    own_files = {file: video for video in videos for file in _resolved(video)}
    footage = []
    for video in given:
        if video.sha256 in own:
            footage.append(_before_held_out(settings, video))
        elif shared := _resolved(video) & own_files.keys():
            raise InputError(
                f"adapt.footage: {min(shared)} is part of the study's video "
                f"{own_files[min(shared)].name}, whose end is held out. Leave it out of "
                "adapt.footage, or give the whole video"
            )
        else:
            footage.append(TrainingFootage(video, range(video.frames)))
    return footage


def _before_held_out(settings: Settings, video: Video) -> TrainingFootage:
    frames = frames_of(settings, video)
    # The earliest that any max_age or slot would make it, so that changing those retrains nothing.
    earliest = training_count(len(frames), settings.traffic) - 1
    return TrainingFootage(video, frames[: max(0, min(earliest, held_out(settings, video)))])


def _resolved(video: Video) -> set[Path]:
    return {file.resolve() for file in video.files}
