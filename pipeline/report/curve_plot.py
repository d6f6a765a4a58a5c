"""The picture that `aoi curve --plot` draws."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline.curves.curve import Curve
from pipeline.disk import atomic_write
from pipeline.report.style import COLOURS, paper_style, series_style, warn_of_missing_letters

_INCHES = (5.2, 3.4)
_MARKERS_A_CURVE = 10
# Without a date, a rerun gives the same bytes.
_METADATA: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def plot_curves(
    curves: Mapping[str, Curve], label: str, path: Path, slot_seconds: float | None = None
) -> None:
    """Each named curve in its band. The suffix of `path` picks the format."""
    kind = path.suffix.lower().removeprefix(".")
    with paper_style(), matplotlib.rc_context({"svg.hashsalt": "aoi"}):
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
        with atomic_write(path) as file:
            figure.savefig(file, format=kind, metadata=_METADATA.get(kind))
    warn_of_missing_letters([*curves, label], path)
