"""A task's curves and sizes for each of its ways of sending."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.settings.schema import Settings
from pipeline.study.specs import task_setup
from pipeline.study.ways.arrivals import arrivals
from pipeline.study.ways.listed import ways_of
from pipeline.study.ways.stored import StoredWay
from pipeline.tasks import Clip, Measurement
from pipeline.tasks.losses import loss_arrays, measure_checked
from pipeline.tasks.sizes import own_sizes, window_sizes
from pipeline.tasks.spec import TaskSpec

Curves = dict[str, Curve]


def measure_ways(
    settings: Settings,
    spec: TaskSpec,
    clips: Sequence[Clip],
    released: tuple[Measurement, Curves],
    curves_of: Callable[[Mapping[str, np.ndarray]], Curves],
) -> dict[str, StoredWay]:
    """`released` is of the task's default way, and serves any other that delivers the same."""
    modes, needs = {}, spec.kind.needs
    for way in ways_of(settings, spec):
        task, setup, (result, curves) = spec.build(), task_setup(settings, spec), released
        if way.is_released(settings.feature.precision) and way.sends == task.default_way():
            stated = result.update_bytes or result.feature_bytes
            if len(stated) != len(clips):
                stated = [np.concatenate(stated)] * len(clips)
            sizes = [own_sizes(each, clip, needs) for each, clip in zip(stated, clips, strict=True)]
        else:
            arrived, frames = zip(*arrivals(settings, clips, needs, way), strict=True)
            sizes = [window_sizes(each, task.update_lags(setup)) for each in frames]
            if needs == "boxes" and setup.truth == "model":
                # The boxes of the untouched frames stay the truth.
                setup, pairs = replace(setup, truth="labels"), zip(arrived, clips, strict=True)
                arrived = tuple(replace(new, labels=old.boxes, ignored=None) for new, old in pairs)
            if arrived != tuple(clips):
                result = measure_checked(spec, task, arrived, setup)
                curves = curves_of(result.losses)
        kinds = loss_arrays(result)
        arrays = {
            clip.name: {kind: kinds[kind][clip.name] for kind in kinds} | {"bytes": each}
            for clip, each in zip(clips, sizes, strict=True)
        }
        pooled = np.concatenate(sizes)
        mean, largest = float(np.nanmean(pooled)), int(np.nanmax(pooled))
        modes[way.name] = StoredWay(curves, mean, largest, result.fresh_error, arrays)
    return modes
