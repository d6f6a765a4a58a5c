"""From one task's losses to its curves, and all else that it leaves in data/TASK/."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.settings.schema import Settings
from pipeline.stages.steps.sampled import (
    SampledLosses,
    check_sample,
    describe_sample,
    measured_frames,
    missed_tolerance,
)
from pipeline.stages.steps.task_output import (
    curves_by_video,
    doubts_about_band,
    feature_cost,
    write_task,
)
from pipeline.stages.steps.ways import measure_ways
from pipeline.study.clips import load_clips
from pipeline.study.outputs import DATA, write_curves, write_losses
from pipeline.study.specs import task_setup, task_spec
from pipeline.study.ways.stored import write_ways
from pipeline.tasks import Clip
from pipeline.tasks.losses import loss_arrays, measure_checked
from pipeline.tasks.spec import TaskSpec

log = logging.getLogger(__name__)


def measure_task(settings: Settings, name: str) -> None:
    spec, folder = task_spec(settings, name), DATA / name
    task, setup = spec.build(), task_setup(settings, spec)
    about: dict[str, Any] = {
        "description": task.description or name,
        "unit": task.unit,
        "needs": task.needs,
        "ceiling": task.ceiling if math.isfinite(task.ceiling) else None,
        "truth": spec.truth,
        "sampling": None,
    }
    clips, warnings = _scored_clips(spec, load_clips(settings))
    if not clips:
        return write_task(name, {}, about=about)

    if task.needs == "masks":
        check_sample(clips, settings)
    result = own = measure_checked(spec, task, clips, setup)
    if spec.truth == "labels":
        own = measure_checked(spec, task, clips, replace(setup, truth="model"))
        curves = curves_by_video(own.losses, settings, task.ceiling)
        write_curves(folder / "own_output.csv", {name: curves})
    if result.predictors:
        predictors = {
            label: {OVERALL: summarise(list(losses.values()), settings.seed, settings.resamples)}
            for label, losses in result.predictors.items()
        }
        write_curves(folder / "predictors.csv", predictors, keys=("video", "predictor"))
    if result.save:
        with spec.blamed():
            result.save(folder)
    write_losses(folder / "losses.npz", **loss_arrays(result))

    measured, frames = measured_frames(clips) if task.needs == "masks" else (0, 0)
    estimate = None
    if measured < frames:
        sample = SampledLosses(result.losses, clips, settings, task.ceiling)
        curves, estimate = sample.curves(), sample.overall
        write_curves(folder / "raw.csv", {name: sample.raw_curves()})
        about["sampling"] = describe_sample(clips, estimate.curve, settings)
        log.info("%s: %s", name, about["sampling"]["sentence"])
    else:
        curves = curves_by_video(result.losses, settings, task.ceiling)
    if task.needs == "masks":
        warnings += missed_tolerance(name, curves[OVERALL], estimate, settings)

    def curves_of(losses: Mapping[str, np.ndarray]) -> dict[str, Curve]:
        if estimate:
            return SampledLosses(losses, clips, settings, task.ceiling).curves()
        return curves_by_video(losses, settings, task.ceiling)

    write_ways(name, measure_ways(settings, spec, clips, (result, curves), curves_of))

    about["age_0"] = result.fresh_error if math.isfinite(result.fresh_error) else None
    about["rise"] = curves[OVERALL].rise
    precision = settings.feature.precision if task.needs == "masks" else "fp32"
    return write_task(
        name,
        curves,
        feature_cost(name, precision, result.feature_bytes, own.fresh_error),
        [*warnings, *result.warnings, *doubts_about_band(name, result.losses)],
        about,
    )


def _scored_clips(spec: TaskSpec, clips: Sequence[Clip]) -> tuple[list[Clip], list[str]]:
    if spec.truth == "model":
        return list(clips), []
    labelled = [clip for clip in clips if clip.has_labels(spec.kind.needs)]
    if not labelled:
        raise InputError(f"task.{spec.name}.truth=labels, but no extracted frame has labels")
    return labelled, [
        f"{clip.name} has no labels, so the {spec.name} curve leaves it out"
        for clip in clips
        if clip not in labelled
    ]
