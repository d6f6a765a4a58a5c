"""The figure of `aoi capacity`."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from pipeline.capacity.answer import Answer
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Plan
from pipeline.capacity.units import rate_text
from pipeline.report.figures import figure_of
from pipeline.report.style import series_style

_POINTS = 24


def capacity_figure(answer: Answer) -> Figure:
    panels = [partial(_draw_errors, answer=answer, task=task) for task in answer.planner.ways]
    return figure_of(*panels, inches=(5.6, 3.6))


def _draw_errors(axes: Axes, answer: Answer, task: str) -> None:
    """Draw a line for each way, which ends where its turns would outlast the measured ages."""
    marked = [answer.cameras, *(way.cameras for way in answer.alone)]
    spread = np.geomspace(1, max(4 * answer.cameras, 10), _POINTS).round().astype(int).tolist()
    counts = sorted({*spread, *marked} - {0})

    def errors(planner: Planner) -> list[float]:
        plans = (Plan(planner, count, planner.plan(count, answer.targets)) for count in counts)
        return [plan.errors().get(task, np.nan) for plan in plans]

    modes = [way.mode for way in answer.alone if way.task == task]
    if len(modes) > 1:
        axes.plot(counts, errors(answer.planner), color="0.85", linewidth=6, label="best way")
    for index, mode in enumerate(modes):
        line = errors(answer.planner.only(task, mode, answer.queues))
        label = mode + " (too slow)" * bool(np.isnan(line).all())
        axes.plot(counts, line, label=label, markersize=3, **series_style(index))
    if task in answer.targets:
        axes.axhline(answer.targets[task], color="black", linestyle="--", lw=0.8, label="target")
    if answer.sends:
        point = answer.cameras, max(send.error for send in answer.sends if send.task == task)
        axes.plot(*point, "k*", markersize=11, label=f"{answer.cameras:,} cameras")
        if answer.cameras_low and answer.cameras_high:
            band = answer.cameras_low, answer.cameras_high
            axes.plot(band, [point[1]] * 2, "k|-", linewidth=1.5, label="95% band")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(f"Cameras on {rate_text(answer.planner.link.uplink)}")
    axes.set_ylabel(f"Mean {task} error of the worst camera")
    axes.set(xlim=(0.8, 1.2 * counts[-1]), ylim=(min(axes.get_ylim()[0], 0), None))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
