"""An answer's charts, as coordinates that its template writes into SVG.

A page holds dozens of them. Matplotlib would take seconds for those, and its text would shrink
on a phone. Here every position is in percent of the chart, so only the lines stretch.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pipeline.capacity.answer import Answer
from pipeline.capacity.question import at_rate
from pipeline.capacity.units import counted, number_text, rate_text
from pipeline.report.capacity import Series, error_series, target_series
from pipeline.report.style import COLOURS

_MOST_MOMENTS = 1000


class Chart(NamedTuple):
    title: str
    x_label: str
    x_ticks: Sequence[tuple[float, str]]
    y_ticks: Sequence[tuple[float, str]]
    paths: Sequence[tuple[Series, str]]


def camera_charts(answer: Answer) -> Iterator[Chart]:
    """Give a chart for each task, which keeps the share of the link that it has in the answer."""
    if answer.question.find_uplink and not answer.sends:
        return
    shares = answer.plan.shares() or dict.fromkeys(answer.planner.ways, 1.0)
    uplink = answer.planner.link.uplink
    for task, ways in answer.planner.ways.items():
        alone = replace(answer.planner, ways={task: ways})
        planner = at_rate(alone, uplink * (shares[task] / sum(shares.values())))
        label = f"Cameras on a steady {rate_text(uplink)}"
        yield _chart(f"The {task} error", label, error_series(answer, task, planner), log_x=True)


def time_charts(answer: Answer) -> Iterator[Chart]:
    """Chart the replay. A long one keeps the worst second of each stretch, so no outage is lost."""
    if not answer.attempt:
        return
    seconds, rates, errors = answer.attempt.timeline()
    starts = np.arange(0, len(seconds), -(-len(seconds) // _MOST_MOMENTS))
    if len(starts) < 2:
        return
    unit, length = ("Minutes", 60) if seconds[-1] > 300 else ("Seconds", 1)
    times = seconds[starts] / length
    rate = Series("", times, np.fmin.reduceat(rates, starts), colour=COLOURS[2])
    yield _chart("What the link can carry", unit, [rate], y_text=rate_text)
    for task, error in errors.items():
        label = "mean over " + counted(answer.attempt.plan.cameras, "camera")
        series = Series(label, times, np.fmax.reduceat(error, starts), colour=COLOURS[0])
        yield _chart(f"The {task} error", unit, [series, *target_series(answer, task, times)])


def _chart(
    title: str,
    x_label: str,
    series: Sequence[Series],
    log_x: bool = False,
    y_text: Callable[[float], str] = number_text,
) -> Chart:
    """Lay out a chart. The first series sets the range of x, and the range of y includes 0."""
    warp: Callable[[np.ndarray], np.ndarray] = np.log if log_x else np.asarray
    first, last = np.asarray(series[0].xs, float)[[0, -1]]
    values = np.concatenate([[0], *(np.asarray(each.ys, float) for each in series)])
    values = values[np.isfinite(values)]
    y_ticks = _round_values(values.min(), values.max() if values.any() else 1)
    x_ticks = _powers_of_ten(last) if log_x else _round_values(first, last)
    x_ticks = x_ticks[(first <= x_ticks) & (x_ticks <= last)]

    def across(xs: ArrayLike) -> np.ndarray:
        ends = warp(np.array([first, last]))
        return np.interp(warp(np.asarray(xs, float)), ends, [0, 100]).round(2)

    def down(ys: ArrayLike) -> np.ndarray:
        return (100 * (y_ticks[-1] - np.asarray(ys, float)) / np.ptp(y_ticks)).round(1)

    return Chart(
        title,
        x_label,
        list(zip(across(x_ticks).tolist(), map(number_text, x_ticks), strict=True)),
        list(zip(down(y_ticks).tolist(), map(y_text, y_ticks), strict=True)),
        [(each, _path(across(each.xs), down(each.ys))) for each in series],
    )


def _round_values(low: float, high: float) -> np.ndarray:
    return np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))


def _powers_of_ten(last: float) -> np.ndarray:
    """Give at most four ticks, so that their labels fit on a phone."""
    count = math.floor(math.log10(last)) + 1
    return 10.0 ** np.arange(0, count, math.ceil(count / 4))


def _path(xs: np.ndarray, ys: np.ndarray) -> str:
    """Each run of known points starts with a step of no length, so that a lone one shows."""
    steps, drawing = [], False
    for x, y in zip(xs, ys, strict=True):
        if known := math.isfinite(y):
            steps.append(f"L{x:g} {y:g}" if drawing else f"M{x:g} {y:g}h0")
        drawing = known
    return "".join(steps)
