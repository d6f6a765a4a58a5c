"""The picture that `aoi curve --plot` draws."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from pipeline.curves.curve import Curve
from pipeline.report.figures import label_ages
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
        label_ages(axes, label, slot_seconds)
        figure.legend(loc="outside right upper", title="Mean, 95% band", alignment="left")
    save_figure(figure, path, [*curves, label])
