"""`aoi compare`: lay studies, or a sweep's runs, over the first of them."""

import argparse
import json
from pathlib import Path

from pipeline.cli.capacity import check_output, pairs
from pipeline.disk import as_json
from pipeline.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folders", nargs="+", type=Path, metavar="FOLDER", help="a study, a sweep, or a sweep's run"
    )
    add(
        "--uplink", default="1Mbit/s", metavar="RATE", help="for the cameras (default: %(default)s)"
    )
    add(
        "--max-error",
        action="append",
        metavar="TASK=E",
        help="for the cameras (default: halfway up the first curve)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the curves: .png, .pdf or .svg")
    add("--json", action="store_true", help="print JSON, with every age")


def run(arguments: argparse.Namespace) -> None:
    from pipeline.api.compare import compare_studies
    from pipeline.report.style import save_figure

    check_output("--plot", arguments.plot)
    targets = pairs("--max-error", "TASK=E", arguments.max_error)
    comparison = compare_studies(arguments.folders, arguments.uplink, targets)
    if len(comparison.metrics) < 2:
        raise InputError("give at least two studies, or a sweep with two finished runs")
    print(json.dumps(as_json(comparison)) if arguments.json else comparison, flush=True)
    if arguments.plot:
        save_figure(comparison.plot(), arguments.plot, comparison.metrics)


def compare_sweep(folder: Path) -> None:
    """Print and draw the comparison with which `aoi run -m` ends."""
    from pipeline.api.compare import compare_studies
    from pipeline.report.style import save_figure

    comparison = compare_studies([folder])
    print(f"\n{comparison}")
    save_figure(comparison.plot(), folder / "compare.png", comparison.metrics)
