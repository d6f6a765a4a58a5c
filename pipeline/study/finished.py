"""The results in the working directory, which is a study or a run that a sweep kept."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pipeline.errors import InputError
from pipeline.settings.params import read_params
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.study import outputs
from pipeline.study.freshness import check_current
from pipeline.study.slots import slot_seconds, timed
from pipeline.study.videos import fetched_videos


@dataclass(frozen=True)
class Finished:
    data: Path
    settings: Settings
    videos: list[Video]
    slot_seconds: float | None

    @classmethod
    def here(cls) -> Self:
        """Read them, and refuse results that are not those of the present settings and inputs."""
        params = read_params()
        if not outputs.CURVES.exists():
            raise InputError(f"{outputs.CURVES.absolute()} is missing; run the study first")
        settings = Settings.parse(params)
        check_current(outputs.CURVES)
        videos = fetched_videos()
        settings = timed(settings, videos) if videos else settings
        return cls(outputs.DATA.absolute(), settings, videos, slot_seconds(settings, videos))
