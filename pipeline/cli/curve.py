"""`aoi curve`: error against age for recorded series, or for files of boxes."""

import argparse
import json
import os
import re
import sys
from collections.abc import Mapping
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.cli import PLOT_SUFFIXES, curve_boxes, curve_series
from pipeline.disk import write_text
from pipeline.errors import InputError
from pipeline.files.tables.csv_out import format_csv

if TYPE_CHECKING:
    from pipeline.api.measured import MeasuredCurve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("series", nargs="*", type=Path, metavar="SERIES", help="CSV, xlsx, gzip or npy recordings")
    add("--boxes", nargs="+", type=Path, metavar="FILE", help="tables, COCO or YOLO files of boxes")
    add("--max-age", type=int, default=100, metavar="N", help="measure ages 1..N (default: 100)")
    add(
        "--rate",
        "--fps",
        type=_rate,
        metavar="HZ",
        help="slots in a second, such as 30 or 1/300 (default: from a column of times)",
    )
    add("--json", action="store_true", help="give JSON instead of CSV")
    add("--output", type=Path, metavar="FILE", help="write the curve here instead of printing it")
    add("--plot", type=Path, metavar="FILE", help="draw the curve and its band: .png, .pdf or .svg")
    add("--seed", type=int, default=0, metavar="N", help="of every random choice (default: 0)")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several hold data")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',' (default: detected)")
    curve_series.add_arguments(parser)
    curve_boxes.add_arguments(parser)


def _rate(text: str) -> float:
    slots, _, seconds = re.sub(r"(?i)\s*(hz|fps|/s)$", "", text).partition("/")
    try:
        return float(slots) / float(seconds or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(
            f"give a number such as 30 or 1/300, not {text!r}"
        ) from None


def run(arguments: argparse.Namespace) -> None:
    _check_kind(arguments)
    _check_paths(arguments)
    measure = curve_boxes.measure if arguments.boxes else curve_series.measure
    curves, label = measure(arguments)

    columns = _columns(curves, by_window=arguments.windows is not None)
    if arguments.json:
        del columns["samples"]
        text = json.dumps(columns, allow_nan=False) + "\n"
    else:
        text = format_csv(list(columns), zip(*columns.values(), strict=True))
    if arguments.output:
        write_text(arguments.output, text)
    else:
        sys.stdout.write(text)
    if arguments.plot:
        from pipeline.report.figures import plot_curves

        prefix = "" if arguments.boxes else "window of "
        named = {f"{prefix}{key}": curve for key, curve in curves.items()}
        plot_curves(named, label, arguments.plot, next(iter(curves.values())).slot_seconds)


def _check_kind(arguments: argparse.Namespace) -> None:
    """Check that the files are series or boxes, and that no option is for the other kind."""
    if bool(arguments.series) == bool(arguments.boxes):
        raise InputError("give either the files of a series, or --boxes and files of boxes")
    others = argparse.ArgumentParser()
    (curve_series if arguments.boxes else curve_boxes).add_arguments(others)
    for name, default in vars(others.parse_args([])).items():
        if getattr(arguments, name) != default:
            kind = "series, not for --boxes" if arguments.boxes else "--boxes, not for series"
            raise InputError(f"--{name.replace('_', '-')} is for {kind}; leave it out")


def _check_paths(arguments: argparse.Namespace) -> None:
    """Find what would go wrong with the files before training, not after."""
    taken = {path.expanduser().resolve() for path in arguments.boxes or arguments.series}
    for option, path in (("--output", arguments.output), ("--plot", arguments.plot)):
        if not path:
            continue
        if path.resolve() in taken:
            raise InputError(f"{path}: {option} would overwrite this file; name another")
        taken.add(path.resolve())
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not an ordinary file; give {option} the name of one")
        _check_folder(path.parent, option)
    if arguments.plot and arguments.plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"{arguments.plot}: --plot writes {', '.join(PLOT_SUFFIXES)} files")
    if arguments.save_models:
        _check_folder(arguments.save_models, "--save-models")


def _check_folder(folder: Path, option: str) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: not a folder that you can write to; change {option}")


def _columns(curves: Mapping[str, "MeasuredCurve"], by_window: bool) -> dict[str, list[Any]]:
    """Make one table, in which the curves follow each other."""
    columns: dict[str, list[Any]] = {}
    for key, curve in curves.items():
        if by_window:
            columns.setdefault("window", []).extend([int(key)] * len(curve.error))
        columns.setdefault("age", []).extend(curve.ages.tolist())
        for name in ("error", "low", "high", "samples"):
            cells = getattr(curve, name).tolist()
            columns.setdefault(name, []).extend(None if isnan(cell) else cell for cell in cells)
        if curve.seconds is not None:
            columns.setdefault("seconds", []).extend(curve.seconds.tolist())
    return columns
