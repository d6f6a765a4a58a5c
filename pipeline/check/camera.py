"""What a camera has to compute for each way of sending, timed on this machine."""

from collections.abc import Iterator, Mapping
from functools import partial
from timeit import repeat

import numpy as np

from pipeline.check.trials import Trial
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.specs import model_spec, task_specs
from pipeline.study.ways.camera_time import record_camera_seconds
from pipeline.study.ways.listed import ways_of


def time_ways(settings: Settings, trials: Mapping[str, Trial], frame: np.ndarray) -> Iterator[str]:
    """Record each way's seconds, and give a line for each task whose model was tried."""
    for task in (task for task in task_specs(settings) if task.role in trials):
        trial, parts = trials[task.role], []
        for way in ways_of(settings, task):
            value = {"frame": frame, "feature": trial.feature, "output": trial.found[-1]}[way.sends]
            seconds = _model_seconds(settings, trials, task.role, way)
            if not (way.sends == "feature" and way.is_stored("fp32")):  # which is sent as it is
                assert value is not None
                compress = partial(RoundTrip(way).compress, value)
                seconds += min(repeat(compress, number=1, repeat=2))
            record_camera_seconds(settings, task, way, seconds)
            parts.append(f"{way.name} {seconds:.2g} s")
        yield f"{task.name}, for a frame: {', '.join(parts)}"


def _model_seconds(
    settings: Settings, trials: Mapping[str, Trial], role: str, way: WaySpec
) -> float:
    """Of the models at the camera: the task's own, and the one that it takes input from."""
    detector, other = model_spec(settings, "detector"), None
    if role == "detector" and detector.uses_attention and way.sends != "frame":
        other = trials.get("segmenter")
    elif role == "segmenter" and model_spec(settings, role).uses_boxes and "detector" in trials:
        other = trials["detector"] if way.sends != "frame" or detector.is_stateful else None
    own = {"frame": 0.0, "feature": trials[role].encoder_seconds, "output": trials[role].seconds}
    return own[way.sends] + (other.seconds if other else 0)
