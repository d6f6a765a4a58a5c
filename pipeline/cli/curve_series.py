"""`aoi curve SERIES...`: the options of `series_curve`, and several windows at once."""

import argparse
import csv
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.curves.training import GAPS, PREDICTORS
from pipeline.errors import InputError
from pipeline.settings.training import SPLITS, Training, check_whole

if TYPE_CHECKING:
    from pipeline.api.measured import MeasuredCurve

MAX_WINDOWS = 16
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
    add("--encoding", metavar="NAME", help="the files' text encoding (default: detected)")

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


def measure(arguments: argparse.Namespace) -> tuple[dict[str, "MeasuredCurve"], str]:
    """Measure the curve of each window, and say what their error is."""
    from pipeline.api.series import load_recordings, training_from, window_curves

    changes = {name: getattr(arguments, name) for name in _TRAINING_OPTIONS}
    training = training_from(arguments.table_1, **changes)
    windows = _windows(arguments) or {training.window}
    trainings = [replace(training, window=window) for window in windows]
    inputs = arguments.inputs
    if inputs is not None:
        # As in a CSV, a name that has a comma goes in double quotes.
        rows = csv.reader(inputs.splitlines(), skipinitialspace=True)
        inputs = [name.strip() for row in rows for name in row]
    recordings = load_recordings(
        *(arguments.series, arguments.column, inputs, arguments.gaps),
        header=arguments.header and arguments.header == "yes",
        sheet=arguments.sheet,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
    )
    folders = {}
    if folder := arguments.save_models:
        folders = {n: folder / f"window-{n}" if arguments.windows else folder for n in windows}
    curves = window_curves(
        *(recordings, trainings, arguments.max_age, arguments.predictor, arguments.gaps),
        rate=getattr(arguments, "rate", None),
        seed=arguments.seed,
        model_folders=folders,
    )
    return {str(window): curve for window, curve in curves.items()}, curves[min(windows)].label


def _windows(arguments: argparse.Namespace) -> set[int]:
    if arguments.windows is None:
        return set()
    if arguments.window is not None:
        raise InputError("give --window for one feature length or --windows for several, not both")
    try:
        windows = {int(word) for word in arguments.windows.split(",")}
    except ValueError:
        raise InputError(
            f"--windows takes numbers such as 1,5,10, not {arguments.windows!r}"
        ) from None
    check_whole("the number of --windows", len(windows), 1, MAX_WINDOWS)
    return windows
