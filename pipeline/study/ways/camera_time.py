"""The seconds that a camera spends on a frame for each way, as `aoi check` measured them.

They hold for one machine, so they are kept in the cache and not with the study's results.
"""

import hashlib
import json
import math
from contextlib import suppress
from pathlib import Path

from pipeline.disk import read_json, write_json
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.specs import task_specs
from pipeline.study.ways.listed import ways_of
from pipeline.tasks.spec import TaskSpec


def camera_seconds(settings: Settings) -> dict[tuple[str, str], float]:
    """Give the seconds by task and way, where they were measured with these models and videos."""
    found = {}
    for task in task_specs(settings):
        for way in ways_of(settings, task):
            with suppress(OSError, ValueError, LookupError, TypeError):  # as good as not measured
                if 0 <= (seconds := read_json(_path(settings, task, way))["seconds"]) < math.inf:
                    found[task.name, way.name] = seconds
    return found


def record_camera_seconds(settings: Settings, task: TaskSpec, way: WaySpec, seconds: float) -> None:
    write_json(_path(settings, task, way), {"version": 1, "seconds": seconds})


def _path(settings: Settings, task: TaskSpec, way: WaySpec) -> Path:
    videos = settings.videos.model_dump(exclude={"start", "limit", "step", "fps", "force_fps"})
    models = settings.segmenter, settings.detector
    key = json.dumps(["camera", videos, models, task.role, way.fingerprint()], sort_keys=True)
    return settings.cache_folder / "probes" / f"{hashlib.sha256(key.encode()).hexdigest()}.json"
