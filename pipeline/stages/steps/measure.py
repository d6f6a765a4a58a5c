"""From one task's losses to its curves, and all else that it leaves in data/TASK/."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pipeline.curves.bands import summarise
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.settings.schema import Settings
from pipeline.stages.steps.sampled import check_sample, describe_sample, missed_tolerance
from pipeline.stages.steps.task_output import (
    curves_by_video,
    doubts_about_band,
    feature_cost,
    write_task,
)
from pipeline.stages.steps.ways import Scorer
from pipeline.study.clips import load_clips
from pipeline.study.masks import undecided_note
from pipeline.study.outputs import DATA, write_curves, write_losses
from pipeline.study.specs import task_setup, task_spec
from pipeline.study.ways.listed import default_way, ways_of
from pipeline.study.ways.stored import write_ways
from pipeline.tasks import Clip
from pipeline.tasks.losses import measure_checked
from pipeline.tasks.received import ReceivedTask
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
    scorer = Scorer(settings, spec, clips)
    # All but the files named for modes are views of the default way.
    score, default = scorer.measure(default_way(settings, spec))
    result = own = score.result
    if spec.truth == "labels":
        own = measure_checked(spec, task, clips, replace(setup, truth="model"))
        curves = curves_by_video(own.losses, settings, task.ceiling)
        write_curves(folder / "own_output.csv", {name: curves})
    if result.predictors:
        predictors = {}
        for label, losses in result.predictors.items():
            if isinstance(task, ReceivedTask):  # Its receivers are scored as the task itself is.
                is_chosen = label == task.receiver_spec.name
                compared = score if is_chosen else scorer.score(replace(result, losses=losses))
                predictors[label] = compared.curves
            else:
                curve = summarise(list(losses.values()), settings.seed, settings.resamples)
                predictors[label] = {OVERALL: curve}
        write_curves(folder / "predictors.csv", predictors, keys=("video", "predictor"))
    if result.save:
        with spec.blamed():
            result.save(folder)
    arrays = {kind: by_video for kind, by_video in default.by_kind().items() if kind != "bytes"}
    write_losses(folder / "losses.npz", **arrays)
    write_ways(name, {way.name: scorer.measure(way)[1] for way in ways_of(settings, spec)})

    curves, estimate = score.curves, score.sample.overall if score.sample else None
    if score.sample:
        write_curves(folder / "raw.csv", {name: score.sample.raw_curves()})
        about["sampling"] = describe_sample(clips, curves[OVERALL], settings)
        log.info("%s: %s", name, about["sampling"]["sentence"])
    if task.needs == "masks":
        warnings += missed_tolerance(name, curves[OVERALL], estimate, settings)
        if note := undecided_note(name, [setup.true_masks(clip) for clip in clips]):
            about["undecided"] = note
            warnings.append(note)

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
