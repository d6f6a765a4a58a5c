"""A task's ways of sending side by side: error against age, and error against bytes."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL
from pipeline.report.figures import legend_above
from pipeline.report.style import series_style
from pipeline.settings.schema import Settings
from pipeline.study.specs import task_spec
from pipeline.study.ways.listed import ways_of
from pipeline.study.ways.stored import read_way_costs, read_way_curves


@dataclass(frozen=True)
class WayResult:
    name: str
    sends: str
    mean_bytes: float
    max_bytes: int
    fresh_error: float
    curve: Curve

    @property
    def error(self) -> float:
        """The error at age 0, or at age 1 if no frame has both an update and a truth."""
        return self.fresh_error if math.isfinite(self.fresh_error) else float(self.curve.error[0])

    def beaten_by(self, ways: Sequence["WayResult"]) -> list[str]:
        """Name the ways that are no larger and no worse, and better in one of the two."""
        return [
            way.name
            for way in ways
            if way.mean_bytes <= self.mean_bytes
            and way.error <= self.error
            and (way.mean_bytes, way.error) != (self.mean_bytes, self.error)
        ]


def read_way_results(settings: Settings, task: str) -> list[WayResult]:
    sends = {way.name: way.sends for way in ways_of(settings, task_spec(settings, task))}
    curves = read_way_curves(task)
    return [
        WayResult(name, sends.get(name, name), mean, most, fresh, curves[name][OVERALL])
        for _, name, mean, most, fresh in read_way_costs(task)
    ]


def unbeaten(ways: Sequence[WayResult]) -> list[WayResult]:
    """List the ways that nothing beats, the smallest first."""
    return sorted((way for way in ways if not way.beaten_by(ways)), key=lambda way: way.mean_bytes)


def draw_bytes(axes: Axes, ways: Sequence[WayResult], label: str) -> None:
    best = unbeaten(ways)
    # An update without a box has no bytes, and the axis is logarithmic.
    sizes = {way.name: max(way.mean_bytes, 1) for way in ways}
    for index, way in enumerate(ways):
        style = series_style(index)
        style["markerfacecolor"] = style["color"] if way in best else "white"
        axes.plot(sizes[way.name], way.error, linestyle="", markersize=7, clip_on=False, **style)
    legend_above(axes, list(axes.lines), list(sizes))
    decades = np.floor(np.log10(list(sizes.values())))
    axes.set(xscale="log", xlim=(10 ** decades.min(), 10 ** (decades.max() + 1)))
    edge = [(sizes[way.name], way.error) for way in best] + [(axes.get_xlim()[1], best[-1].error)]
    axes.step(*zip(*edge, strict=True), where="post", color="0.6", linewidth=0.8, zorder=1)
    axes.xaxis.set_major_formatter(EngFormatter(unit="B"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="Mean size of an update", ylabel=textwrap.fill(f"{label}, at age 0", 36))
    axes.set_ylim(0, 1.1 * max(way.error for way in ways) or 1)
