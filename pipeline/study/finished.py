"""The results in the working directory, which is a study or a run that a sweep kept."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ruamel.yaml import YAML, YAMLError

from pipeline.errors import InputError
from pipeline.settings.params import PARAMS, read_params
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.study import outputs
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
        params = read_params()
        if not outputs.CURVES.exists():
            raise InputError(f"{outputs.CURVES.absolute()} is missing; run the study first")
        settings, videos = Settings.parse(params), fetched_videos()
        # These say what an age means, and no table repeats them.
        then = _last_run(f"curve@{settings.tasks[0]}")
        for key in ("frames_per_slot", "slot_seconds", "max_age"):
            if key in then and then[key] != getattr(settings, key):
                raise InputError(
                    f"{key} in {PARAMS.absolute()} is not that of the results; "
                    "`aoi repro` brings them up to date"
                )
        settings = timed(settings, videos) if videos else settings
        return cls(outputs.DATA.absolute(), settings, videos, slot_seconds(settings, videos))


def _last_run(stage: str) -> dict[str, Any]:
    """The settings that DVC recorded for it, if it has."""
    try:
        return dict(YAML(typ="safe").load(Path("dvc.lock"))["stages"][stage]["params"][PARAMS.name])
    except (FileNotFoundError, YAMLError, KeyError, TypeError):
        return {}
