"""Everything that the report shows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from pipeline.curves.curve import Curve
from pipeline.curves.health import Finding, Scenery
from pipeline.evaluation.records import FeatureCost, Replayed, Score
from pipeline.evaluation.systems import SweepSystem
from pipeline.labels.accuracy import AccuracyRow
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.report.cameras import CameraCounts
from pipeline.report.figures import ERROR_LABELS
from pipeline.report.frames import MaskPicture, StaleFrame
from pipeline.report.moved import ReceiverView
from pipeline.report.tables import ResultTable
from pipeline.report.tasks import TaskSummary
from pipeline.report.ways import WayResult

_SIZES = {
    "sources": "sources",
    "tasks": "tasks per source",
    "compute": "compute per source",
    "channels": "channels",
}


@dataclass(frozen=True)
class SweepResult:
    name: str
    system: Mapping[str, Any]  # the sweep's settings
    scores: Sequence[Score]

    @property
    def vary(self) -> str:
        return str(self.system["vary"])

    @property
    def title(self) -> str:
        if panel := re.fullmatch(r"fig(\d)([a-z])", self.name):
            return f"Fig. {panel[1]}({panel[2]})"
        return "Theorem 1, as the system grows" if self.name == "scaling" else self.name

    @property
    def description(self) -> str:
        fixed = [
            f"{words} {self.system[name]}"
            for name, words in _SIZES.items()
            if self.system[name] is not None
        ]
        priority = self.system["priority"]
        if isinstance(priority, str):
            favoured = "the first half of the sources"
        else:
            favoured = " and ".join(f"source {m}, task {j}" for m, j in priority) or "no task"
        scaled = " Tasks and both budgets are multiplied by r." if self.vary == "scale" else ""
        return (
            f"{', '.join(fixed).capitalize()}.{scaled} "
            f"Curves: {', '.join(self.system['curves'])}. Priority: {favoured}."
        )


@dataclass(frozen=True)
class Adaptation:
    """What `detector=adapted` was trained on, and its F1 against its teacher."""

    frames: int
    boxes: int
    agreement: float
    jpeg: bytes
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Report:
    params: Mapping[str, Any]
    curves: Mapping[str, Mapping[str, Curve]]  # by task, then by video
    predictors: Mapping[str, Curve] = field(default_factory=dict)
    sweeps: Sequence[SweepResult] = ()
    replay: Sequence[Replayed] = ()
    feature_costs: Sequence[FeatureCost] = ()
    samples: Mapping[str, tuple[int, Sequence[StaleFrame]]] = field(default_factory=dict)
    videos: Sequence[Mapping[str, Any]] = ()
    provenance: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    tasks: Mapping[str, TaskSummary] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    cameras: Sequence[CameraCounts] = ()
    accuracy: AccuracyRow | None = None  # pooled over the videos
    adaptation: Adaptation | None = None
    boxes_are_labels: bool = False
    regions: Sequence[str] = ()  # the videos that have any
    footage_warnings: Sequence[str] = ()
    label_warnings: Sequence[str] = ()
    scenery: Mapping[str, Scenery | None] = field(default_factory=dict)  # by video
    mask_accuracy: Mapping[str, MaskAccuracyRow] = field(default_factory=dict)
    mask_pictures: Mapping[str, Sequence[MaskPicture]] = field(default_factory=dict)
    system: SweepSystem | None = None  # the one that was replayed
    equal_replay: Sequence[Replayed] = ()  # the same with equal weights, if its own are not
    replay_warnings: Sequence[str] = ()
    ways: Mapping[str, Sequence[WayResult]] = field(default_factory=dict)  # by task
    video: Mapping[str, ResultTable] = field(default_factory=dict)  # by task, if it has a video way
    receivers: Sequence[ReceiverView] = ()
    accuracies: Sequence[AccuracyRow] = ()  # of each video, and then pooled

    @property
    def objective(self) -> str:
        return str(self.params["scheduler"].get("objective", "discounted"))

    @property
    def held_tasks(self) -> list[str]:
        """The tasks whose receiver holds, though it could move the update."""
        configs = self.params.get("task", {})
        return [name for name in self.tasks if configs.get(name, {}).get("receiver") == "hold"]

    @property
    def notes(self) -> dict[str, Sequence[str]]:
        """The warnings of the earlier stages, by their subject."""
        return {
            "footage": self.footage_warnings,
            "labels": self.label_warnings,
            "training": self.adaptation.warnings if self.adaptation else (),
            "curves": self.warnings,
            "replay": self.replay_warnings,
        }

    @property
    def slot_seconds(self) -> float | None:
        """A slot's length, which is None if a frame rate is unknown or the videos' slots differ."""
        if seconds := self.params.get("slot_seconds"):
            return float(seconds)
        rates = [video["fps"] for video in self.videos]
        if not rates or not all(rates) or max(rates) > 1.01 * min(rates):
            return None
        return float(self.params["frames_per_slot"] / fmean(rates))

    @property
    def shows_paper(self) -> bool:
        return bool(self.params.get("paper_figures", True))

    @property
    def shown_sweeps(self) -> list[SweepResult]:
        return [sweep for sweep in self.sweeps if self.shows_paper or not self.is_papers(sweep)]

    @property
    def shown_params(self) -> dict[str, Any]:
        """The default profile is named for its generated scenes, so other footage omits it."""
        params = dict(self.params)
        if params["profile"] == "demo" and params["videos"]["source"] != "generated":
            del params["profile"]
        return params

    @property
    def cover(self) -> tuple[str, StaleFrame] | None:
        """The video and stale frame that open the page: the one whose masks are half wrong."""
        stale = [(name, frame) for name, (_, strip) in self.samples.items() for frame in strip]
        stale = [pair for pair in stale if pair[1].age] or stale
        return min(stale, key=lambda pair: abs((pair[1].loss or 0) - 50), default=None)

    def label(self, task: str) -> str:
        return self.tasks[task].label if task in self.tasks else ERROR_LABELS.get(task, task)

    def is_papers(self, sweep: SweepResult) -> bool:
        return sweep.name in self.params["synthetic"] or sweep.title != sweep.name

    def comparisons(self) -> dict[str, TaskSummary]:
        """Give the tasks that compare receivers, by the name of their figure."""
        compared = {name: task for name, task in self.tasks.items() if task.predictors}
        return {
            f"predictors-{name}" if index else "predictors": task
            for index, (name, task) in enumerate(compared.items())
        }
