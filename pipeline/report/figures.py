"""The charts. Each function draws one panel; `render` turns panels into a PNG and a PDF."""

import io
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, StrMethodFormatter

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL, TOTAL, Replayed, Score
from pipeline.report.style import (
    COLOURS,
    PaperFigure,
    paper_style,
    policy_style,
    save_figure,
    series_style,
    tell_apart,
)
from pipeline.report.tasks import TaskSummary

Panel = Callable[[Axes], None]

# For callers that give a curve no label of its own.
ERROR_LABELS = {
    "segmentation": "Segmentation error, 100 (1 − IoU)",
    "traffic": "Traffic error, MSE of the count",
}
X_LABELS = {
    "channels": "Channels, N",
    "sources": "Sources, M",
    "tasks": "Tasks per source",
    "compute": "Compute per source, C",
    "scale": "Scale of tasks and budgets, r",
}
_AGE_LABEL = "Age of information (slots)"
COST_LABELS = {"discounted": "Discounted sum of errors", "average": "Mean error per slot"}
_PANEL_INCHES = (3.5, 3.1)  # one column of a two-column paper
_PLOT_INCHES = (5.2, 3.4)
_MARKERS_A_CURVE = 10
_MOST_COLUMNS = 3
_MOST_NAMED_VIDEOS = len(COLOURS)
_LONGEST_LABEL = 34
_LONGEST_AXIS_LINE = 36


@dataclass(frozen=True)
class Rendered:
    png: bytes
    pdf: bytes


def figure_of(*panels: Panel, inches: tuple[float, float] = _PANEL_INCHES) -> Figure:
    rows = -(-len(panels) // _MOST_COLUMNS)
    columns = -(-len(panels) // rows)
    with paper_style():
        figure = PaperFigure(figsize=(inches[0] * columns, inches[1] * rows))
        grid = figure.add_gridspec(rows, columns)
        for place, draw in enumerate(panels):
            draw(figure.add_subplot(grid[place]))
    return figure


def render(*panels: Panel, inches: tuple[float, float] = _PANEL_INCHES) -> Rendered:
    figure = figure_of(*panels, inches=inches)
    with paper_style():
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png")
        # Keep the layout just found, and leave out the date so that reruns give the same bytes.
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Rendered(png.getvalue(), pdf.getvalue())


def plot_curves(
    curves: Mapping[str, Curve], label: str, path: Path, slot_seconds: float | None = None
) -> None:
    """Draw each named curve in its band. The suffix of `path` picks the format."""
    with paper_style():
        figure = Figure(figsize=_PLOT_INCHES)
        axes = figure.subplots()
        for index, (name, curve) in enumerate(curves.items()):
            style = series_style(index)
            style["linestyle"] = ("-", "--", ":")[index // len(COLOURS) % 3]
            every = max(1, len(curve.ages) // _MARKERS_A_CURVE)
            axes.plot(curve.ages, curve.error, label=name, markevery=every, **style)
            band = (curve.ages, curve.low, curve.high)
            axes.fill_between(*band, color=style["color"], alpha=0.18, linewidth=0)
        label_ages(axes, label, slot_seconds)
        figure.legend(loc="outside right upper", title="Mean, 95% band", alignment="left")
    save_figure(figure, path, [*curves, label])


def draw_curves(
    axes: Axes,
    task: str,
    curves: Mapping[str, Curve],
    label: str | None = None,
    raw: Curve | None = None,
    slot_seconds: float | None = None,
) -> None:
    """Draw one task's overall curve in its band, over each video's."""
    overall = curves[OVERALL]
    videos = {name: curve for name, curve in curves.items() if name != OVERALL}
    if len(videos) == 1:
        videos = {}
    lone_point = "o" if len(overall.ages) == 1 else ""
    handles: list[Any] = axes.plot(
        overall.ages, overall.error, color="black", linewidth=1.8, marker=lone_point, zorder=3
    )
    labels = ["overall"]
    if np.isfinite(overall.low).any():
        band = axes.fill_between(overall.ages, overall.low, overall.high, color="0.85", linewidth=0)
        handles, labels = [(band, handles[0])], ["overall, 95% band"]
    if raw:
        handles += axes.plot(raw.ages, raw.error, ".", color="0.45", markersize=2.5)
        labels.append("before smoothing")
    for index, (name, curve) in enumerate(videos.items()):
        named = len(videos) <= _MOST_NAMED_VIDEOS
        style = _sparse_markers(index, curve) if named else {"color": COLOURS[0], "alpha": 0.5}
        (line,) = axes.plot(curve.ages, curve.error, linewidth=0.9, **style)
        if named or index == 0:
            handles.append(line)
            labels.append(name if named else f"each of {len(videos)} videos")
    label_ages(axes, label or ERROR_LABELS.get(task, task), slot_seconds)
    legend_above(axes, handles, labels)


def draw_predictors(
    axes: Axes,
    curves: Mapping[str, Curve],
    label: str = ERROR_LABELS["traffic"],
    slot_seconds: float | None = None,
) -> None:
    for index, curve in enumerate(curves.values()):
        axes.plot(curve.ages, curve.error, zorder=9 - index, **_sparse_markers(index, curve))
    label_ages(axes, label, slot_seconds)
    tell_apart(axes, list(axes.lines))
    legend_above(axes, list(axes.lines), list(curves))


def draw_truths(
    axes: Axes, curve: Curve, task: TaskSummary, slot_seconds: float | None = None
) -> None:
    """Draw the curve against labels, from age 0, beside that against the model's own output."""
    assert task.own_output
    lines = {"against labels": curve, "against its own output": task.own_output}
    for index, line in enumerate(lines.values()):
        axes.plot(line.ages, line.error, **_sparse_markers(index, line))
        axes.fill_between(line.ages, line.low, line.high, color=COLOURS[index], alpha=0.2, lw=0)
    handles, labels = list(axes.lines), list(lines)
    if task.age_0 is not None:
        handles += axes.plot(0, task.age_0, "o", color=COLOURS[0], markerfacecolor="none")
        labels.append("the model's error at age 0")
    label_ages(axes, task.label, slot_seconds)
    legend_above(axes, handles, labels)


def draw_costs(
    axes: Axes,
    vary: str,
    scores: Sequence[Score],
    objective: str = "discounted",
    listed: Sequence[str] = (),
) -> None:
    """Draw each policy's cost over the bound. `listed`, the study's policies, set the colours."""
    policies, handles = by_policy(scores), list[Any]()
    for policy, line in policies.items():
        xs, costs = [score.x for score in line], [score.cost for score in line]
        bars = [1.96 * score.stderr for score in line] if any(s.stderr for s in line) else None
        handles.append(axes.errorbar(xs, costs, bars, **_line_style(policy, [*policies], listed)))
    bounds = dict(sorted((score.x, score.lower_bound) for score in scores))
    handles += axes.plot(*zip(*bounds.items(), strict=True), color="0.82", linewidth=5, zorder=1)
    if 0 < 20 * min(bounds.values()) < max(score.cost for score in scores):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    _label_sweep(axes, vary, list(bounds), COST_LABELS[objective])
    tell_apart(axes, [handle.lines[0] for handle in handles[:-1]])
    legend_above(axes, handles, [*policies, "lower bound"])


def draw_gaps(axes: Axes, vary: str, scores: Sequence[Score], listed: Sequence[str] = ()) -> None:
    """Draw how far each policy's cost is above the bound, in percent."""
    policies = by_policy(scores)
    for policy, line in policies.items():
        gaps = np.array([score.gap_percent for score in line], dtype=float)
        axes.plot([score.x for score in line], gaps, **_line_style(policy, [*policies], listed))
    # Gaps span six decades and reach 0, which a plain log axis cannot show.
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.6)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    bottom, top = axes.dataLim.intervaly if np.isfinite(axes.dataLim.y1) else (0, 0)
    axes.set_ylim(min(2 * bottom, -0.002), max(2 * top, 0.02))
    _label_sweep(axes, vary, sorted({score.x for score in scores}), "Gap to the lower bound (%)")
    tell_apart(axes, list(axes.lines))
    legend_above(axes, list(axes.lines), list(policies))


def draw_replay(axes: Axes, rows: Sequence[Replayed], objective: str = "discounted") -> None:
    totals = [row for row in rows if row.quantity == TOTAL]
    places = np.arange(len(totals))
    predicted = axes.plot([row.predicted for row in totals], places, "D", color=COLOURS[1])
    real = np.array([[row.low, row.replayed, row.high] for row in totals])
    replayed = axes.errorbar(
        real[:, 1], places, xerr=np.abs(np.diff(real)).T, fmt="o", color=COLOURS[0], capsize=3
    )
    axes.set_yticks(places, [shorten(row.policy) for row in totals])
    axes.set(xlabel=COST_LABELS[objective], ylabel="Policy", ylim=(len(totals) - 0.5, -0.5))
    legend_above(axes, [*predicted, replayed], ["predicted", "replayed, 95% band"])


def by_policy(scores: Sequence[Score]) -> dict[str, list[Score]]:
    """Group the scores by policy, in the order of rising x."""
    lines: dict[str, list[Score]] = {}
    for score in sorted(scores, key=lambda score: score.x):
        lines.setdefault(score.policy, []).append(score)
    return lines


def _line_style(policy: str, shown: Sequence[str], listed: Sequence[str]) -> dict[str, Any]:
    """Each of the `shown` policies is drawn over those after it."""
    look = {"markerfacecolor": "none", "zorder": 3 - shown.index(policy) / len(shown)}
    return look | policy_style(policy, [*listed, *shown])


def _sparse_markers(index: int, curve: Curve) -> dict[str, Any]:
    every = max(len(curve.ages) // 5, 1)
    return {**series_style(index), "markevery": (3 * index % every, every), "markersize": 3.5}


def label_ages(axes: Axes, label: str, slot_seconds: float | None = None) -> None:
    axes.set(xlabel=_AGE_LABEL, ylabel=textwrap.fill(label, _LONGEST_AXIS_LINE))
    # From 0, or the noise on a flat curve would fill the panel and pass for a shape.
    axes.update_datalim([(1, 0)])
    axes.autoscale_view()
    if axes.dataLim.y0 == 0:
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    if slot_seconds:
        axes.set_xlabel("Age of information (slots, and seconds)")
        axes.xaxis.set_major_formatter(
            lambda age, _: f"{age:g}\n{float(f'{age * slot_seconds:.3g}'):g} s"
        )


def _label_sweep(axes: Axes, vary: str, xs: Sequence[int], y_label: str) -> None:
    axes.set(xlabel=X_LABELS[vary], ylabel=y_label)
    if vary == "scale":
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(xs) <= 12:
        axes.set_xticks(xs, map(str, xs))


def legend_above(axes: Axes, handles: list[Any], labels: list[str]) -> None:
    """Put the legend above the panel, where it covers no data."""
    labels = list(map(shorten, labels))
    longest = max(map(len, labels))
    axes.legend(
        handles,
        labels,
        loc="lower center",
        bbox_to_anchor=(0.45, 1),
        ncols=3 if longest <= 11 and len(labels) != 4 else 2 if longest <= 20 else 1,
        columnspacing=1,
        handlelength=1.8,
        labelspacing=0.25,
        borderaxespad=0.1,
    )


def shorten(name: str) -> str:
    name, half = " ".join(name.split()), _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"
