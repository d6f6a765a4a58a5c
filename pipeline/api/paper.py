"""`Study.plot` and `Study.latex`: the report's figures and tables, for all policies or some."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from pipeline.errors import InputError
from pipeline.evaluation.records import Replayed, Score
from pipeline.labels.accuracy import AccuracyRow
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.report.catalogue import panels_of, tables_of
from pipeline.report.content import Report, SweepResult
from pipeline.report.figures import figure_of
from pipeline.report.latex import latex_table
from pipeline.report.tasks import read_task
from pipeline.report.video import video_tables
from pipeline.report.ways import read_way_results
from pipeline.settings.params import read_params
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.finished import Finished
from pipeline.study.masks import MASK_ACCURACY

Row = TypeVar("Row", Score, Replayed)
Item = TypeVar("Item")

# The names beside those of tasks and sweeps, each with why a study may lack it. {} is a task.
_BOTH = {
    "replay": "this study has no replay; its report says why",
    "receivers-{}": "{0} compares no receivers; set task.{0}.receiver",
}
_FIGURES = _BOTH | {
    "ways-{}": "{0} has no two ways of sending; list them in task.{0}.send",
    "bytes-{}": "{0} has no two ways of sending; list them in task.{0}.send",
    "truths-{}": "{0} is not scored against labels; set task.{0}.truth=labels",
}
_TABLES = _BOTH | {
    "gaps": "this study has no sweep",
    "ways-{}": "published curves have no ways of sending",
    "video-{}": "{0} was not set beside video; add a way such as h264_36 to task.{0}.send",
    "accuracy": "the detector was not scored; run the study with labels.path",
    "mask_accuracy": "the segmenter was not scored; run the study with labels.masks",
}


class Paper:
    """Draws and tabulates the study in the working directory.

    `result` gives the path of a result file, and refuses one that is missing or out of date.
    """

    def __init__(
        self, result: Callable[[Path], Path], policies: Sequence[str] | str | None, gap: bool
    ) -> None:
        self.params, self.result, self.gap = read_params(), result, gap
        self.curves = outputs.read_curves(result(outputs.CURVES))
        self.policies = [policies] if isinstance(policies, str) else policies
        self.sweeps = self.params["measured"] | self.params["synthetic"]

    def plot(self, names: Sequence[str]) -> Figure:
        return figure_of(*(panel for panel, _ in self._find(names, _FIGURES, panels_of, "fig4a-")))

    def latex(self, names: Sequence[str]) -> str:
        found = self._find(names, _TABLES, tables_of, "curve-")
        return "\n".join(latex_table(table, key) for table, key in found)

    def _find(
        self,
        names: Sequence[str],
        optional: Mapping[str, str],
        catalogue: Callable[[Report], Mapping[str, Item]],
        prefix: str,
    ) -> list[tuple[Item, str]]:
        """Give each named item with its key in the catalogue, where a curve's has `prefix`."""
        lacks = {n.format(t): why.format(t) for n, why in optional.items() for t in self.curves}
        known = sorted({*lacks, *self.curves, *self.sweeps})
        for name in (names := names or list(self.curves)):
            if name not in known:
                choices = ", ".join(known)
                raise InputError(f"there is no task or sweep {name!r}; choose from {choices}")
        if (self.gap or self.policies is not None) and self.curves.keys() >= set(names):
            raise InputError(f"`policies` and `gap` need a sweep; name {' or '.join(self.sweeps)}")
        keys = {name: name for name in lacks} | {task: prefix + task for task in self.curves}
        keys |= {sweep: f"{sweep}-gap" if self.gap else sweep for sweep in self.sweeps}
        found = catalogue(self._read(names))
        if missing := [name for name in names if keys[name] not in found]:
            raise InputError(lacks[missing[0]])
        return [(found[keys[name]], keys[name]) for name in names]

    def _read(self, names: Sequence[str]) -> Report:
        """Read only what these names need, as other results may be missing or out of date."""

        def rows(name: str, path: Path, kind: Any) -> list[Any]:
            return outputs.read_rows(self.result(path), kind) if name in names else []

        sweeps = []
        for name in (name for name in self.sweeps if name in names or "gaps" in names):
            scores = outputs.read_rows(self.result(outputs.RESULTS / f"{name}.csv"), Score)
            sweeps.append(SweepResult(name, self.sweeps[name], self._chosen(scores)))
        settings = Settings.parse(self.params)
        params = self.params | {"paper_figures": True, "slot_seconds": None}
        with suppress(InputError):  # params.yaml may be ahead of the curves
            params["slot_seconds"] = Finished.here().slot_seconds
        sent = [task for task in self.curves if {f"ways-{task}", f"bytes-{task}"} & set(names)]
        streamed = [task for task in self.curves if f"video-{task}" in names]
        masks = rows("mask_accuracy", MASK_ACCURACY, MaskAccuracyRow)
        return Report(
            params=params,
            curves=self.curves,
            sweeps=sweeps,
            replay=self._chosen(rows("replay", outputs.REPLAY, Replayed)),
            tasks={task: read_task(settings, task) for task in self.curves},
            ways={task: read_way_results(settings, task) for task in sent},
            video=video_tables(Finished.here(), streamed) if streamed else {},
            accuracies=rows("accuracy", outputs.ACCURACY, AccuracyRow),
            mask_accuracy={row.video: row for row in masks},
        )

    def _chosen(self, rows: list[Row]) -> list[Row]:
        """Give the rows of the chosen policies, in the order in which they were named."""
        if self.policies is None or not rows:
            return rows
        known = ", ".join(dict.fromkeys(row.policy for row in rows))
        if not self.policies:
            raise InputError(f"`policies` is empty; choose from {known}")
        chosen = []
        for policy in dict.fromkeys(self.policies):
            if not (own := [row for row in rows if row.policy == policy]):
                raise InputError(
                    f"the policy {policy!r} was not run; choose from {known}, or add it to "
                    "scheduler.policies"
                )
            chosen += own
        return chosen
