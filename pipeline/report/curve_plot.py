"""The picture that `aoi curve --plot` draws."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.curves.curve import Curve
from pipeline.report.style import COLOURS, paper_style, save_figure, series_style

_INCHES = (5.2, 3.4)
_MARKERS_A_CURVE = 10


def plot_curves(
    curves: Mapping[str, Curve], label: str, path: Path, slot_seconds: float | None = None
) -> None:
    """Each named curve in its band. The suffix of `path` picks the format."""
    with paper_style():
        figure = Figure(figsize=_INCHES)
        axes = figure.subplots()
        for index, (name, curve) in enumerate(curves.items()):
            style = series_style(index)
            style["linestyle"] = ("-", "--", ":")[index // len(COLOURS) % 3]
            every = max(1, len(curve.ages) // _MARKERS_A_CURVE)
            axes.plot(curve.ages, curve.error, label=name, markevery=every, **style)
            band = (curve.ages, curve.low, curve.high)
            axes.fill_between(*band, color=style["color"], alpha=0.18, linewidth=0)
        axes.set(xlabel="Age of information (slots)", ylabel=label)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if slot_seconds:
            scales = partial(np.multiply, slot_seconds), partial(np.multiply, 1 / slot_seconds)
            above = axes.secondary_xaxis("top", scales)
            above.set_xlabel("Age of information (seconds)")
        figure.legend(loc="outside right upper", title="Mean, 95% band", alignment="left")
    save_figure(figure, path, [*curves, label])
