"""`Study.plot` and `Study.latex`: a study's results as figures and tables for a paper."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypeVar

from matplotlib.figure import Figure

from pipeline.curves.curve import Curve
from pipeline.disk import read_json
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL, Replayed, Score
from pipeline.labels.accuracy import AccuracyRow
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.report import figures, tables
from pipeline.report.content import sweep_title
from pipeline.report.latex import latex_table
from pipeline.report.tasks import TaskSummary
from pipeline.report.ways import read_way_results
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.finished import Finished
from pipeline.study.masks import MASK_ACCURACY

Row = TypeVar("Row", Score, Replayed)


class Paper:
    """Draws and tabulates the study in the working directory, for all policies or some."""

    def __init__(
        self,
        params: Mapping[str, Any],
        curves: Mapping[str, Mapping[str, Curve]],
        policies: Sequence[str] | str | None,
    ) -> None:
        self.params, self.curves = params, curves
        self.policies = [policies] if isinstance(policies, str) else policies
        self.sweeps = params["measured"] | params["synthetic"]
        self.objective = params["scheduler"].get("objective", "discounted")

    def plot(self, names: Sequence[str], gap: bool) -> Figure:
        choices: dict[str, Callable[[str], figures.Panel]] = {"replay": self._replay_panel}
        choices |= dict.fromkeys(self.curves, self._curve_panel)
        choices |= dict.fromkeys(self.sweeps, partial(self._sweep_panel, gap=gap))
        self._check(names, choices, gap)
        return figures.figure_of(*(choices[name](name) for name in names))

    def latex(self, names: Sequence[str], gap: bool) -> str:
        choices: dict[str, Callable[[str], tables.ResultTable]] = {
            "gaps": self._worst_gap_table,
            "replay": self._replay_table,
            "accuracy": _accuracy_table,
            "mask_accuracy": _mask_accuracy_table,
        }
        choices |= {f"ways-{task}": self._ways_table for task in self.curves}
        choices |= dict.fromkeys(self.curves, self._curve_table)
        choices |= dict.fromkeys(self.sweeps, partial(self._sweep_table, gap=gap))
        self._check(names, choices, gap)
        labels = [f"{name}-gap" if gap and name in self.sweeps else name for name in names]
        return "\n".join(map(latex_table, (choices[name](name) for name in names), labels))

    def _check(self, names: Sequence[str], choices: Mapping[str, Any], gap: bool) -> None:
        for name in names:
            if not isinstance(name, str) or name not in choices:
                known = ", ".join(sorted(choices))
                raise InputError(f"there is no task or sweep {name!r}; choose from {known}")
        if (gap or self.policies is not None) and self.curves.keys() >= set(names):
            raise InputError(f"`policies` and `gap` need a sweep; name {' or '.join(self.sweeps)}")

    def _curve_panel(self, task: str) -> figures.Panel:
        about = {"label": _label(task), "slot_seconds": self._slot_seconds}
        return partial(figures.draw_curves, task=task, curves=self.curves[task], **about)

    def _sweep_panel(self, name: str, gap: bool) -> figures.Panel:
        draw = figures.draw_gaps if gap else partial(figures.draw_costs, objective=self.objective)
        listed = self.params["scheduler"]["policies"]
        vary = self.sweeps[name]["vary"]
        return partial(draw, vary=vary, scores=self._scores(name), listed=listed)

    def _replay_panel(self, _: str) -> figures.Panel:
        return partial(figures.draw_replay, rows=self._replay(), objective=self.objective)

    def _curve_table(self, task: str) -> tables.ResultTable:
        path = outputs.DATA / task / "predictors.csv"
        compared = outputs.read_curves(path, ("video", "predictor")) if path.exists() else {}
        held = compared["hold"][OVERALL] if "hold" in compared else None
        return tables.curve_table(_label(task), self.curves[task], self._slot_seconds, held)

    def _sweep_table(self, name: str, gap: bool) -> tables.ResultTable:
        sweep = sweep_title(name), self.sweeps[name]["vary"], self._scores(name)
        return tables.gap_table(*sweep) if gap else tables.cost_table(*sweep, self.objective)

    def _worst_gap_table(self, _: str) -> tables.ResultTable:
        return tables.worst_gap_table({name: self._scores(name) for name in self.sweeps})

    def _replay_table(self, _: str) -> tables.ResultTable:
        return tables.replay_table(self._replay(), self.params["replay"]["baseline"])

    def _ways_table(self, name: str) -> tables.ResultTable:
        task = name.removeprefix("ways-")
        if not (ways := read_way_results(Settings.parse(self.params), task)):
            raise InputError("published curves have no ways of sending")
        return tables.ways_table(_label(task), ways)

    def _scores(self, name: str) -> list[Score]:
        if not (path := outputs.RESULTS / f"{name}.csv").exists():
            raise InputError(f"{path.absolute()} is missing; run the study first")
        return self._chosen(outputs.read_rows(path, Score))

    def _replay(self) -> list[Replayed]:
        if not (outputs.REPLAY.exists() and (rows := outputs.read_rows(outputs.REPLAY, Replayed))):
            raise InputError("this study has no replay; its report says why")
        return self._chosen(rows)

    def _chosen(self, rows: list[Row]) -> list[Row]:
        """The rows of the chosen policies, in the order in which they were named."""
        if self.policies is None:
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

    @cached_property
    def _slot_seconds(self) -> float | None:
        with suppress(InputError):  # params.yaml may be ahead of the curves
            return Finished.here().slot_seconds
        return None


def _label(task: str) -> str:
    about = read_json(outputs.DATA / task / "summary.json")
    if "unit" not in about:  # A summary by the first release says nothing of its task.
        return figures.ERROR_LABELS.get(task, task)
    return TaskSummary(about["description"], about["unit"]).label


def _accuracy_table(_: str) -> tables.ResultTable:
    path = outputs.ACCURACY
    if not (path.exists() and (rows := outputs.read_rows(path, AccuracyRow))):
        raise InputError("the detector was not scored; run the study with labels.path")
    return tables.accuracy_table(rows)


def _mask_accuracy_table(_: str) -> tables.ResultTable:
    if not (MASK_ACCURACY.exists() and (rows := outputs.read_rows(MASK_ACCURACY, MaskAccuracyRow))):
        raise InputError("the segmenter was not scored; run the study with labels.masks")
    return tables.mask_accuracy_table(rows)
