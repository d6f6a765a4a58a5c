"""How much data it takes to train the predictors of a series, and which part is held out."""

import math
from collections.abc import Mapping

from pipeline.errors import InputError
from pipeline.settings.training import MAX_AGE, Training, check_whole

PREDICTORS = ("lstm", "last-value", "linear", "constant")
GAPS = ("refuse", "skip")
MAX_INPUTS = 64
MAX_WINDOW_VALUES = 1024  # of all inputs together; least squares takes the square of it
MAX_STORED = 250_000_000  # squared errors in one fit, and likewise weights
MIN_TARGETS = 8  # of each series, both for training and held out


def first_target(max_age: int, stride: int, training: Training) -> int:
    """The first frame that has a whole window at every age."""
    return (max_age + training.window - 1) * stride


def training_count(targets: int, training: Training) -> int:
    """How many of a series' targets are for training. The rest are held out."""
    return round(targets * training.train_share)


def frames_needed(max_age: int, stride: int, training: Training) -> int:
    """The length of the shortest series that `fit_traffic` takes."""
    smaller_share = min(training.train_share, 1 - training.train_share)
    targets = math.ceil(round(MIN_TARGETS / smaller_share, 9))
    return first_target(max_age, stride, training) + targets


def check_size(
    lengths: Mapping[str, int], max_age: int, stride: int, training: Training, inputs: int = 1
) -> None:
    """Refuse series that are too short, or a fit too large for memory, from their lengths alone."""
    check_whole("max_age", max_age, 1, MAX_AGE)
    check_whole("stride", stride, 1, 1_000_000)
    check_whole("the number of inputs", inputs, 1, MAX_INPUTS)
    if not lengths:
        raise InputError("there is no series to fit; give at least one")
    needed = frames_needed(max_age, stride, training)
    for name, length in lengths.items():
        if length < needed:
            fitting = max_age - math.ceil((needed - length) / stride)
            remedy = f" or a maximum age of at most {fitting}" if fitting >= 1 else ""
            raise InputError(
                f"{name}: too short: it has {length:,} values, and ages up to {max_age:,} need "
                f"{needed:,}; use a longer recording{remedy}"
            )

    targets = [length - first_target(max_age, stride, training) for length in lengths.values()]
    held_out = sum(count - training_count(count, training) for count in targets)
    baselines = len(PREDICTORS) - 1
    errors = max_age * (training.seeds + baselines) * held_out
    if errors > MAX_STORED:
        raise InputError(
            f"{max_age:,} ages × ({training.seeds} seeds + {baselines} baselines) × {held_out:,} "
            f"held-out values make {errors:,} errors, over the limit of {MAX_STORED:,}; "
            "use fewer ages or seeds, or a shorter recording"
        )
    most = min(MAX_WINDOW_VALUES, MAX_STORED // sum(targets))
    if inputs > 1 and inputs * training.window > most:
        raise InputError(
            f"{inputs} inputs × a window of {training.window} are over the limit of {most:,} "
            "values in a sample, for series of this length; use fewer inputs or a shorter window"
        )
    each = training.hidden * (4 * training.hidden + 4 * inputs + 9) + 1
    weights = max_age * training.seeds * each
    if weights > MAX_STORED:
        raise InputError(
            f"{max_age:,} ages × {training.seeds} seeds with {training.hidden} hidden units make "
            f"{weights:,} weights, over the limit of {MAX_STORED:,}; use fewer of one of them"
        )
