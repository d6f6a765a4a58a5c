"""One look for every figure: colour-blind safe, legible in grey, and fit for print."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from pipeline.disk import atomic_write

log = logging.getLogger(__name__)

# Okabe and Ito's palette, without its yellow, which fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_MORE_COLOURS = ("#332288", "#882255", "#999933", "#000000")  # for the policies after those
_MARKERS = "os^DvPX*<>h"
_POLICY_ORDER = (
    "mgf",
    "maf",
    "random",
    "plan",
    "mgf-static",
    "mgf-flat",
    "mief",
    "best",
    "whittle",
    "max-weight",
)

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
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
    # File names appear in legends, and "$" in one must not start a formula.
    "text.parse_math": False,
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save figures inside this; the caller's own matplotlib settings stay as they are."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Matplotlib would warn once for each letter. `warn_of_missing_letters` says it once.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def save_figure(figure: Figure, path: Path, names: Iterable[str] = ()) -> None:
    """In the format that the suffix names. `names` are the user's words in it."""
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


def policy_style(policy: str) -> dict[str, Any]:
    """A policy has the same colour and marker in every figure."""
    index = (*_POLICY_ORDER, policy).index(policy)  # A user's own come last.
    return series_style(index) | {"color": (*COLOURS, *_MORE_COLOURS)[index]}
