"""What a camera has to compute for each way of sending, timed on this machine."""

import time
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from pipeline.check.trials import Trial
from pipeline.models.base import Frames
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.specs import model_spec, task_specs
from pipeline.study.ways.camera_time import record_camera_seconds
from pipeline.study.ways.listed import ways_of


def time_ways(settings: Settings, trials: Mapping[str, Trial], frames: Frames) -> Iterator[str]:
    """Record each way's seconds, and give a line for each task whose model was tried."""
    for task in (task for task in task_specs(settings) if task.role in trials):
        trial, parts = trials[task.role], []
        for way in ways_of(settings, task):
            values: dict[str, Sequence[Any]] = {
                "frame": frames,
                "feature": [trial.feature] * 2,
                "output": trial.found,
            }
            seconds = _model_seconds(settings, trials, task.role, way)
            if not (way.sends == "feature" and way.is_stored("fp32")):  # which is sent as it is
                seconds += _compress_seconds(way, values[way.sends])
            record_camera_seconds(settings, task, way, seconds)
            parts.append(f"{way.name} {seconds:.2g} s")
        yield f"{task.name}, for a frame: {', '.join(parts)}"


def _compress_seconds(way: WaySpec, values: Sequence[Any]) -> float:
    """Time successive frames, as a video encoder does little for a frame that it has just had."""
    link, seconds = RoundTrip(way, key_interval=len(values)), []
    for index, value in enumerate(values):
        start = time.perf_counter()
        link.compress(value, index)
        seconds.append(time.perf_counter() - start)
    return median(seconds[1:] or seconds)


def _model_seconds(
    settings: Settings, trials: Mapping[str, Trial], role: str, way: WaySpec
) -> float:
    """Add up the models at the camera: the task's own, and the one that it takes input from."""
    detector, other = model_spec(settings, "detector"), None
    if role == "detector" and detector.uses_attention and way.sends != "frame":
        other = trials.get("segmenter")
    elif role == "segmenter" and model_spec(settings, role).uses_boxes and "detector" in trials:
        at_receiver = way.sends == "frame" and (way.has_memory or not detector.is_stateful)
        other = None if at_receiver else trials["detector"]
    own = {"frame": 0.0, "feature": trials[role].encoder_seconds, "output": trials[role].seconds}
    return own[way.sends] + (other.seconds if other else 0)
