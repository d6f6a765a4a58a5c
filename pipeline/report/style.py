"""One look for every figure: colour-blind safe, legible in grey, and fit for print."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D

from pipeline.disk import atomic_write

log = logging.getLogger(__name__)

# Okabe and Ito's palette, without its yellow, which fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
PALETTE = (*COLOURS, "#332288", "#882255", "#999933")  # where those are too few
_OWN_COLOURS = ("#000000", "#AA4499", "#44AA99", "#663300")  # for a user's policies
_MARKERS = "os^DvPX*<>h"
# The order gives each policy its colour and marker. The words complete the sentence "NAME ...".
POLICY_WORDS = {
    "mgf": "sends what saves the most future error, and plans again in every slot",
    "maf": "sends the oldest first, so that all take turns",
    "random": "sends in a random order",
    "plan": "follows the best whole schedule that a search finds",
    "mgf-static": "sends what saves the most future error, and plans once",
    "mgf-flat": "sends what saves the most future error, valuing a channel alike in all slots",
    "mief": "sends the largest weighted error first",
    "best": "follows the best schedule there is, or the best found within the work limit",
    "whittle": "sends first what would be worth the highest price for a channel",
    "max-weight": "sends the set that lowers the next slot's error most",
}
_NEAR = 0.015  # Lines within this share of a panel's height hide each other.

# Publishers refuse Type 3 fonts.
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    **_FONTS,
    # File names appear in legends, and "$" in one must not start a formula.
    "text.parse_math": False,
}


class PaperFigure(Figure):
    """A figure that embeds its fonts as publishers ask, wherever it is saved from."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(_FONTS):
            super().savefig(*args, **kwargs)


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save figures inside this; the caller's own matplotlib settings stay as they are."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Matplotlib would warn once for each letter. `warn_of_missing_letters` says it once.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def save_figure(figure: Figure, path: Path, names: Iterable[str] = ()) -> None:
    """Save it in the format that the suffix names. `names` are the user's words in it."""
    kind = path.suffix.lower().removeprefix(".")
    # Without a date or random ids, a rerun gives the same bytes.
    metadata = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with paper_style(), matplotlib.rc_context({"svg.hashsalt": "aoi"}), atomic_write(path) as file:
        figure.savefig(file, format=kind, metadata=metadata)
    warn_of_missing_letters(names, path)


def warn_of_missing_letters(names: Iterable[str], path: Path) -> None:
    letters = get_font(findfont(FontProperties())).get_charmap()
    if any(ord(letter) not in letters and not letter.isspace() for letter in set("".join(names))):
        log.warning("%s: the font lacks some letters of the names, which show as boxes.", path)


def series_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def policy_style(policy: str, listed: Sequence[str] = ()) -> dict[str, Any]:
    """A policy has the same colour and marker in every figure of a study that lists it."""
    if policy in POLICY_WORDS:
        index = list(POLICY_WORDS).index(policy)
        return series_style(index) | {"color": PALETTE[index]}
    index = [name for name in (*listed, policy) if name not in POLICY_WORDS].index(policy)
    colour = _OWN_COLOURS[index % len(_OWN_COLOURS)]
    return series_style(len(POLICY_WORDS) - index) | {"color": colour}


def tell_apart(axes: Axes, lines: Sequence[Line2D]) -> None:
    """Where lines coincide, make their colours and their markers take turns.

    The lines share their x values, and each is drawn over those after it.
    """
    scale = axes.yaxis.get_transform()
    near = _NEAR * np.ptp(scale.transform(np.array(axes.get_ylim())))
    groups: list[list[Line2D]] = []
    for line in lines:
        for group in groups:
            own, other = (scale.transform(np.array(e.get_ydata(), float)) for e in (line, group[0]))
            if own.shape == other.shape and np.mean(np.abs(own - other) <= near) >= 0.5:
                group.append(line)
                break
        else:
            groups.append([line])
    for group in (group for group in groups if len(group) > 1):
        for place, line in enumerate(group):
            if len(np.array(line.get_xdata())) < len(group):  # too few points to take turns
                line.set(markersize=4 + 3 * place, markerfacecolor="none")
            elif line.get_markevery() is None:
                line.set(markevery=(place, len(group)), markerfacecolor="white")
            if uncovered := len(group) - 1 - place:
                line.set_dashes([2 * (place + 1), 2 * uncovered])
