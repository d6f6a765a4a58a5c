"""`aoi curve SERIES...`: a predictor for each age, on files with a row per slot."""

import argparse
import csv
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.curves.training import GAPS, MAX_INPUTS, PREDICTORS
from pipeline.errors import InputError
from pipeline.settings.training import SPLITS, TABLE_1, Training, check_whole

if TYPE_CHECKING:
    from pipeline.curves.curve import Curve
    from pipeline.curves.prediction import TrafficFit
    from pipeline.files.series import RecordedSeries

logger = logging.getLogger(__name__)

MAX_WINDOWS = 16
_COUNT = re.compile(r"(?<![a-z])counts?(?![a-z])", re.IGNORECASE)
_TRAINING_OPTIONS = ("seeds", "window", "hidden", "epochs", "learning_rate", "train_share", "split")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("series").add_argument
    add("--column", metavar="NAME", help="the column to predict, if there are several")
    add("--inputs", metavar="A,B", help="predict it from these columns' past (default: its own)")
    add("--windows", metavar="N,N", help="compare these feature lengths, such as 1,5,10")
    add("--gaps", choices=GAPS, default="refuse", help="skip: make no sample across missing data")
    add("--predictor", choices=PREDICTORS, default="lstm", help="default: lstm")
    add("--save-models", type=Path, metavar="DIR", help="keep the trained LSTMs")
    add("--header", choices=("yes", "no"), help="whether a first row of numbers is the header")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several hold data")
    add("--encoding", metavar="NAME", help="the files' text encoding (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',' (default: detected)")

    add = parser.add_argument_group("training on series").add_argument
    usual = Training()
    add("--table-1", action="store_true", help="train as in the paper's Table I, on raw values")
    add("--seeds", type=int, metavar="N", help=f"LSTMs for each age (default: {usual.seeds})")
    add("--window", type=int, metavar="N", help=f"values to predict from (default: {usual.window})")
    add("--hidden", type=int, metavar="N", help=f"the LSTM's units (default: {usual.hidden})")
    add("--epochs", type=int, metavar="N", help="train for just this long (default: chosen)")
    add("--learning-rate", type=float, metavar="RATE", help=f"default: {usual.learning_rate}")
    add("--train-share", type=float, metavar="SHARE", help=f"default: {usual.train_share}")
    add("--split", choices=SPLITS, help="hold out each file's end (default) or random rows")


def measure(arguments: argparse.Namespace) -> tuple[dict[str, "Curve"], str]:
    """The curve of each window, and what their error is."""
    from pipeline.curves.bands import band_warnings, summarise
    from pipeline.curves.health import check_curve
    from pipeline.curves.prediction import baseline_warnings

    trainings = _trainings(arguments)
    recordings = _read(arguments)
    longest = max(trainings)
    curves = {}
    warnings: list[str] = []
    # The longest window needs the most data, so any refusal comes before any training.
    for window in sorted(trainings, reverse=True):
        fit = _fit(recordings, trainings[window], longest - window, arguments)
        losses = list(fit.losses[arguments.predictor].values())
        curves[window] = summarise(losses, arguments.seed)
        found = [f"{warning} (--predictor picks another)" for warning in baseline_warnings(fit)]
        found += band_warnings(losses)
        if arguments.predictor != "constant":
            found += map(str, check_curve(curves[window]))
        prefix = f"window of {window}: " if arguments.windows else ""
        warnings[:0] = [prefix + warning for warning in found]
        if folder := arguments.save_models:
            fit.save_models(folder / f"window-{window}" if arguments.windows else folder)

    for warning in _doubts_about_values(recordings) + warnings:
        logger.warning("%s", warning)
    heading = next(iter(recordings.values())).heading
    label = f"Mean squared error of {f'column {heading}' if heading.isdigit() else heading}"
    return {str(window): curves[window] for window in sorted(curves)}, label


def _trainings(arguments: argparse.Namespace) -> dict[int, Training]:
    given = {name: getattr(arguments, name) for name in _TRAINING_OPTIONS}
    changes = {name: value for name, value in given.items() if value is not None}
    if "epochs" in changes:
        changes |= {"min_steps": 0, "validation_share": 0.0}
    training = replace(TABLE_1 if arguments.table_1 else Training(), **changes)
    if arguments.windows is None:
        return {training.window: training}
    if "window" in changes:
        raise InputError("give --window for one feature length or --windows for several, not both")
    try:
        windows = {int(word) for word in arguments.windows.split(",")}
    except ValueError:
        raise InputError(
            f"--windows takes numbers such as 1,5,10, not {arguments.windows!r}"
        ) from None
    check_whole("the number of --windows", len(windows), 1, MAX_WINDOWS)
    return {window: replace(training, window=window) for window in windows}


def _read(arguments: argparse.Namespace) -> dict[str, "RecordedSeries"]:
    from pipeline.files.series import read_recording

    inputs = []
    if arguments.inputs is not None:
        # As in a CSV, a name that has a comma goes in double quotes.
        rows = csv.reader(arguments.inputs.splitlines(), skipinitialspace=True)
        inputs = [name.strip() for row in rows for name in row]
        check_whole("the number of --inputs", len(inputs), 1, MAX_INPUTS)
    recordings = {
        str(path): read_recording(
            *(path, arguments.column, inputs),
            allow_gaps=arguments.gaps == "skip",
            header=arguments.header and arguments.header == "yes",
            sheet=arguments.sheet,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
        )
        for path in arguments.series
    }
    for name, recording in recordings.items():
        if arguments.predictor == "last-value" and not recording.is_own_input:
            raise InputError(
                f"--predictor last-value holds the column's own last value, so add "
                f"{recording.heading!r} to --inputs, or use another predictor"
            )
        if recording.breaks or recording.blanks:
            counts = (name, len(recording.breaks), recording.blanks)
            logger.info("%s: skipping %d run(s) of missing rows and %d incomplete row(s)", *counts)
    return recordings


def _fit(
    recordings: Mapping[str, "RecordedSeries"],
    training: Training,
    lead: int,
    arguments: argparse.Namespace,
) -> "TrafficFit":
    """Without its first `lead` slots, a short window has the same targets as the longest."""
    from pipeline.curves.prediction import fit_traffic

    predictors = [arguments.predictor]
    if arguments.predictor == "lstm":
        can_hold = all(recording.is_own_input for recording in recordings.values())
        predictors = [name for name in PREDICTORS if can_hold or name != "last-value"]
    inputs = {name: r.inputs[lead:] for name, r in recordings.items() if r.inputs is not None}
    return fit_traffic(
        {name: recording.values[lead:] for name, recording in recordings.items()},
        *(arguments.max_age, 1, training, arguments.seed, predictors),
        inputs=inputs or None,
        breaks={name: [b - lead for b in r.breaks if b > lead] for name, r in recordings.items()},
        gaps=arguments.gaps,
    )


def _doubts_about_values(recordings: Mapping[str, "RecordedSeries"]) -> list[str]:
    import numpy as np

    from pipeline.curves.health import check_counts, check_series

    # What is new in a column's own past may be plain to see in another's.
    if any(set(r.input_headings) - {r.heading} for r in recordings.values()):
        return []
    # Flicker compares values up to two slots apart, and must not do so across a hole.
    series = {
        name: np.insert(recording.values, np.repeat(recording.breaks, 2).astype(int), np.nan)
        for name, recording in recordings.items()
    }
    are_counts = all(_COUNT.search(recording.heading) for recording in recordings.values())
    return list(map(str, check_counts(series) if are_counts else check_series(series)))
