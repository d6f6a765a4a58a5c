"""Which of a video's frames a study uses, and which of those it holds out."""

from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.tasks.clip import first_held_out


def frames_of(settings: Settings, video: Video) -> range:
    """Give the numbers of the video's frames that are extracted."""
    return video.span(settings.videos.start, settings.videos.limit, settings.videos.step)


def held_out(settings: Settings, video: Video) -> int:
    """Give the index, among the extracted frames, of the first that nothing may be fitted to."""
    frames = len(frames_of(settings, video))
    return first_held_out(frames, settings.max_age, settings.stride, settings.traffic)
