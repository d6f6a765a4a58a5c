"""What `aoi compare` prints and draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from pipeline.capacity.units import number_text, rate_text, size_text, table, time_text
from pipeline.curves.curve import Curve
from pipeline.report.style import COLOURS, paper_style

_MOST_DRAWN = 2 * len(COLOURS)


class ComparedTask(NamedTuple):
    """One study's task, at the ages of the first study."""

    name: str
    curve: Curve
    difference: Curve | None  # from the first
    paired: bool
    bytes: Mapping[str, float]  # by way of sending
    cameras: int | None


class TaskComparison(NamedTuple):
    unit: str
    slot_seconds: float | None
    target: float | None  # that `cameras` meet
    studies: Sequence[ComparedTask]
    notes: Sequence[str]


@dataclass(frozen=True)
class StudyComparison:
    uplink: float
    tasks: Mapping[str, TaskComparison]
    metrics: Mapping[str, Mapping[str, float]]  # by study

    def __str__(self) -> str:
        blocks = [self._task_lines(name, task) for name, task in self.tasks.items()]
        studies = self.metrics.values()
        names = [
            name
            for name in dict.fromkeys(name for metrics in studies for name in metrics)
            if not name.endswith(".cost") or len({metrics.get(name) for metrics in studies}) > 1
        ]
        rows = [
            (study, *(f"{metrics[name]:.5g}" if name in metrics else "-" for name in names))
            for study, metrics in self.metrics.items()
        ]
        blocks += [table([("", *names), *rows])] if names else []
        return "\n\n".join("\n".join(block) for block in blocks)

    def plot(self) -> Figure:
        """Draw each task's curves above their differences from the first."""
        studies = list(self.metrics)[:_MOST_DRAWN]
        with paper_style():
            figure = Figure(figsize=(max(4 * len(self.tasks), 6), 5.5 + 0.2 * len(studies)))
            grid, lines = figure.subplots(2, len(self.tasks), sharex="col", squeeze=False), {}
            for (above, below), (name, task) in zip(grid.T, self.tasks.items(), strict=True):
                for entry in (entry for entry in task.studies if entry.name in studies):
                    dashed, colour = divmod(studies.index(entry.name), len(COLOURS))
                    ages, look = entry.curve.ages * (task.slot_seconds or 1), COLOURS[colour]
                    for axes, curve in ((above, entry.curve), (below, entry.difference)):
                        if curve:
                            style = ("-", "--")[dashed] + "o" * (len(ages) < 10)
                            (lines[entry.name],) = axes.plot(ages, curve.error, style, color=look)
                            axes.fill_between(ages, curve.low, curve.high, fc=look, alpha=0.18)
                above.set(title=name, ylabel=task.unit)
                below.axhline(0, color="black", linewidth=0.8)
                below.set_xlabel(f"Age of information ({'s' if task.slot_seconds else 'slots'})")
                below.set_ylabel("Difference from the first")
            some = f", for the first {_MOST_DRAWN}" * (len(self.metrics) > _MOST_DRAWN)
            title = f"Mean and 95% band{some}"
            figure.legend(lines.values(), lines, loc="outside lower left", title=title)
        return figure

    def _task_lines(self, name: str, task: TaskComparison) -> list[str]:
        known = np.all([np.isfinite(entry.curve.error) for entry in task.studies], axis=0)
        places = np.flatnonzero(known) if known.any() else np.arange(len(known))
        shown = sorted({places[0], places[(len(places) - 1) // 4], places[-1]})
        slot = task.slot_seconds
        ages = [f"at {time_text((at + 1) * slot)}" if slot else f"age {at + 1}" for at in shown]
        rows = [(f"{name}, {task.unit}", *ages, "least size", "cameras")]
        for entry in task.studies:
            size = size_text(min(entry.bytes.values())) if entry.bytes else "-"
            cameras = "-" if entry.cameras is None else f"{entry.cameras:,}"
            errors = [_number(entry.curve.error[at]) for at in shown]
            rows.append((entry.name, *errors, size, cameras))
            if change := entry.difference:
                columns = np.array([change.error, change.low, change.high]).T[shown]
                cells = ["{} ({} to {})".format(*map(_number, column)) for column in columns]
                cells = [cell.removesuffix(" (- to -)") for cell in cells]
                rows.append((f"  difference, {'un' * (not entry.paired)}paired", *cells, "", ""))
        lines = [*table(rows), *task.notes]
        if task.target is not None:
            link = f"{rate_text(self.uplink)} within {task.target:g}"
            lines.append(f"Cameras are those on {link}, if they take no time to compute.")
        return lines


def _number(value: float) -> str:
    return "-" if np.isnan(value) else number_text(value)
