"""Error against cameras, which `aoi capacity` draws for `--plot` and on its page."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from pipeline.capacity.answer import Answer
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Plan
from pipeline.capacity.units import counted, rate_text
from pipeline.report.figures import figure_of
from pipeline.report.style import COLOURS, series_style

_LOOKS: dict[str, dict[str, Any]] = {
    "band": {"linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt"},
    "dashed": {"linestyle": "--", "linewidth": 0.8},
    "point": {"marker": "*", "markersize": 11, "linestyle": ""},
}


class Series(NamedTuple):
    label: str
    xs: Any
    ys: Any  # NaN leaves a gap
    kind: Literal["line", "dashed", "band", "point"] = "line"
    colour: str = "#1a1a1a"


def capacity_figure(answer: Answer) -> Figure:
    panels = [partial(_draw_errors, answer=answer, task=task) for task in answer.planner.ways]
    return figure_of(*panels, inches=(5.6, 3.6))


def error_series(answer: Answer, task: str, planner: Planner) -> list[Series]:
    """Give a line for each way, which ends where its turns would outlast the measured ages."""
    most = max(4 * answer.cameras, answer.cameras_high or 0, 10)
    # The answers of a page share these counts, and so the planner's work on them.
    spread = (2 ** np.arange(0, np.log2(most) + 0.5, 0.5)).round().astype(int).tolist()
    counts = sorted({*spread, answer.cameras, *(way.cameras for way in answer.alone)} - {0})

    def errors(planner: Planner) -> list[float]:
        plans = (Plan(planner, count, planner.plan(count, answer.targets)) for count in counts)
        return [plan.errors().get(task, np.nan) for plan in plans]

    modes = [way.mode for way in answer.alone if way.task == task]
    series = [Series("best way", counts, errors(planner), "band", "#999999")] if modes[1:] else []
    for index, mode in enumerate(modes):
        line = errors(planner.only(task, mode, answer.queues))
        label = mode + " (too slow)" * bool(np.isnan(line).all())
        series.append(Series(label, counts, line, colour=COLOURS[index % len(COLOURS)]))
    series += target_series(answer, task, counts)
    if answer.sends:
        error = answer.worst(task)
        if answer.cameras_high:
            ends = [max(answer.cameras_low or 1, 1), answer.cameras_high]
            series.append(Series("95% band", ends, [error] * 2, "band"))
        label = counted(answer.cameras, "camera") + " as recorded" * bool(answer.recorded)
        series.append(Series(label, [answer.cameras], [error], "point"))
    return series


def target_series(answer: Answer, task: str, xs: Any) -> list[Series]:
    if task not in answer.targets:
        return []
    return [Series("target", [xs[0], xs[-1]], [answer.targets[task]] * 2, "dashed")]


def _draw_errors(axes: Axes, answer: Answer, task: str) -> None:
    series = error_series(answer, task, answer.planner)
    for index, (label, xs, ys, kind, colour) in enumerate(series):
        look: dict[str, Any] = _LOOKS.get(kind, series_style(index) | {"markersize": 3})
        axes.plot(xs, ys, label=label, **{**look, "color": colour})
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(f"Cameras on a steady {rate_text(answer.planner.link.uplink)}")
    axes.set_ylabel(f"Mean {task} error of the worst camera")
    axes.set(xlim=(0.8, 1.2 * series[0].xs[-1]), ylim=(min(axes.get_ylim()[0], 0), None))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
