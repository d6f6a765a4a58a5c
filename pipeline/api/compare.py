"""Studies, or a sweep's runs, laid over the first of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.api.capacity_options import read_targets
from pipeline.api.workdir import inside
from pipeline.capacity.doubts import capped
from pipeline.capacity.link import Link
from pipeline.capacity.planning import Planner
from pipeline.capacity.units import Quantity, read_rate
from pipeline.curves import difference
from pipeline.curves.curve import Curve
from pipeline.disk import read_json
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.files.tables.csv_out import read_csv
from pipeline.project.compose import leaves
from pipeline.replay.footage import loss_table
from pipeline.report.comparison import ComparedTask, StudyComparison, TaskComparison
from pipeline.settings.params import PARAMS
from pipeline.study import outputs
from pipeline.study.finished import Finished
from pipeline.study.frames import frames_of
from pipeline.study.freshness import check_current
from pipeline.study.slots import TOLERANCE
from pipeline.study.ways.planned import StudyWays, halfway
from pipeline.study.ways.stored import read_way_costs

UPLINK = "1Mbit/s"
_METRICS = (outputs.ACCURACY_METRICS, outputs.METRICS)


@dataclass(frozen=True)
class _Run:
    name: str
    study: Finished
    curves: Mapping[str, Curve]

    def losses(self, task: str) -> dict[tuple[str, range], np.ndarray]:
        """Give the losses by each video's content and the frames used. Older sweeps kept none."""
        if not (path := self.study.data / task / "losses.npz").exists():
            return {}
        stored, losses = outputs.read_all_losses(path), {}
        for video in self.study.videos:
            if video.name in stored:
                frames = frames_of(self.study.settings, video)
                losses[video.sha256, frames] = loss_table(stored[video.name], len(frames))
        return losses


def compare_studies(
    folders: Sequence[Path],
    uplink: Quantity = UPLINK,
    max_error: Mapping[str, Quantity] | None = None,
) -> StudyComparison:
    """Compare the studies. Each folder is a study, a sweep, or one run of a sweep."""
    rate = read_rate(uplink, "--uplink")
    runs: list[_Run] = []
    named = [run for given in folders for run in _runs_in(given.expanduser(), len(folders) == 1)]
    for name, folder in named:
        with inside(folder):
            study = Finished.here()
            if metrics := [path for path in _METRICS if path.exists()]:
                check_current(*metrics)
            curves = outputs.read_curves(outputs.CURVES)
        if any(run.study.data == study.data for run in runs):
            raise InputError(f"{folder} is given twice")
        runs.append(_Run(name, study, {task: curves[task][OVERALL] for task in curves}))
    tasks = list(dict.fromkeys(task for run in runs for task in run.curves))
    targets = read_targets(max_error, tasks)
    compared = {
        task: _task(task, [run for run in runs if task in run.curves], rate, targets.get(task))
        for task in tasks
    }
    return StudyComparison(rate, compared, {run.name: _metrics(run.study) for run in runs})


def _runs_in(folder: Path, alone: bool) -> Iterator[tuple[str, Path]]:
    if (folder / PARAMS).is_file():
        yield str(folder), folder
        return
    rows = read_csv(folder / "summary.csv") if (folder / "summary.csv").is_file() else []
    if not (done := [row for row in rows if row.get("status") == "done" and "run" in row]):
        raise InputError(
            f"{folder} is not a study, nor a sweep (multirun/DATE/TIME) with a finished run"
        )
    for row in done:
        varied = [f"{key}={row[key]}" for key in list(row)[1 : list(row).index("status")]]
        run = folder / row["run"]
        yield " ".join([f"#{run.name}" if alone else str(run), *varied]), run


def _task(task: str, runs: Sequence[_Run], uplink: float, target: float | None) -> TaskComparison:
    first, entries, notes = runs[0], [], []
    base, base_losses = first.curves[task], first.losses(task)
    about = [read_json(run.study.data / task / "summary.json") for run in runs]
    for run, own in zip(runs, about, strict=True):
        study, change, pairs = run.study, None, None
        ratio = _slot_ratio(first.study, study)
        curve = difference.at_ages(run.curves[task], np.round(base.ages * ratio, 9))
        if own.get("truth", "model") != about[0].get("truth", "model"):
            notes.append(f"{run.name} scores {task} against another truth than the first.")
        if own.get("undecided"):
            notes.append(f"In {run.name}, {own['undecided']}.")
        if len({own.get("unit"), about[0].get("unit")} - {None}) > 1:
            notes.append(f"{run.name} measures {task} in {own['unit']}, so it has no difference.")
        elif run is not first:
            losses = run.losses(task) if ratio == 1 else {}
            if losses and losses.keys() == base_losses.keys():
                both = [losses[key] for key in base_losses], list(base_losses.values())
                pairs = difference.paired(*both, study.settings.seed, study.settings.resamples)
            change = difference.at_ages(pairs, base.ages) if pairs else None
            change = change or difference.unpaired(curve, base)
        sizes = {cost.mode: cost.mean_bytes for cost in read_way_costs(task, study.data)}
        cameras = None
        if sizes and study.slot_seconds and np.isfinite(run.curves[task].error[0]):
            ways = StudyWays.read(study, [task]).ways
            target = halfway(ways[task][OVERALL]) if target is None else target
            if target is not None:
                planner = Planner(ways, Link(uplink, study.slot_seconds))
                cameras = planner.cameras({task: target})
                if note := capped(planner, cameras, {task: target}):
                    notes.append(f"{run.name}: {note}")
        entries.append(ComparedTask(run.name, curve, change, pairs is not None, sizes, cameras))
    unit = about[0].get("unit", "error")
    return TaskComparison(unit, first.study.slot_seconds, target, entries, notes)


def _slot_ratio(base: Finished, other: Finished) -> float:
    """Count the other's slots in one of the base's: by time, or else by frames."""
    if base.slot_seconds and other.slot_seconds:
        ratio = base.slot_seconds / other.slot_seconds
        return 1 if abs(ratio - 1) <= TOLERANCE else ratio
    return base.settings.frames_per_slot / other.settings.frames_per_slot


def _metrics(study: Finished) -> dict[str, Any]:
    """Give the accuracy over all videos, and the costs of the first policy."""
    found: dict[str, Any] = {}
    for path in _METRICS:
        if (file := study.data / path.name).exists():
            found |= dict(leaves(read_json(file)))
    policy = study.settings.scheduler.policies[0]
    shown = {f"accuracy.{OVERALL}.{name}": name for name in ("f1", "precision", "recall")}
    shown[f"mask_accuracy.{OVERALL}.iou"] = "mask_iou"
    shown |= {f"sweeps.{s}.{policy}.mean_cost": f"{s}.cost" for s in study.settings.sweeps}
    return {name: found[key] for key, name in shown.items() if found.get(key) is not None}
