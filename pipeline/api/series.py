"""Error against age for recorded series: a predictor for each age, scored on held-out slots."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.api.measured import (
    MeasuredCurve,
    as_numbers,
    by_name,
    common_slot,
    is_path,
    slot_of_rate,
)
from pipeline.curves.bands import band_warnings, summarise
from pipeline.curves.health import check_counts, check_curve, check_series, error_codes
from pipeline.curves.prediction import baseline_warnings, fit_traffic
from pipeline.curves.training import GAPS, MAX_INPUTS, PREDICTORS
from pipeline.errors import InputError
from pipeline.files.messages import suggestion
from pipeline.files.tables.series import RecordedSeries, read_recording
from pipeline.settings.training import MAX_AGE, TABLE_1, Training, check_whole

log = logging.getLogger(__name__)

_COUNT = re.compile(r"(?<![a-z])counts?(?![a-z])", re.IGNORECASE)


def series_curve(
    values: Any,
    max_age: int = 100,
    predictor: str = "lstm",
    *,
    column: str | None = None,
    inputs: Any = None,
    gaps: str = "refuse",
    rate: float | None = None,
    seed: int = 0,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    save_models: str | Path | None = None,
    **training: Any,
) -> MeasuredCurve:
    """Measure the mean squared error of `predictor` at ages 1..`max_age`, with its 95% band.

    `values` is a number for each slot, or a file with a row for each. A list or a dict of those is
    pooled. `inputs` is what to predict from: names of a file's columns, or a (slots, k) array for
    each array of values. The other keywords are the options of `aoi curve`, such as `window=5`
    and `table_1=True`, and messages spell them as that command does.
    """
    for name, flag in (("header", header), ("table_1", training.get("table_1"))):
        if flag not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    chosen = training_from(**training)
    reading = {"header": header, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    recordings = load_recordings(values, column, inputs, gaps, **reading)
    folders = {chosen.window: Path(save_models)} if save_models else {}
    curves = window_curves(recordings, [chosen], max_age, predictor, gaps, rate, seed, folders)
    return curves[chosen.window]


def training_from(table_1: bool = False, **changes: Any) -> Training:
    """Build the settings. None keeps a default. Given `epochs`, training lasts just that long."""
    known = [field.name for field in fields(Training)]
    for name in changes.keys() - known:
        raise InputError(f"there is no option {name!r}. {suggestion(name, known)}")
    changes = {name: value for name, value in changes.items() if value is not None}
    if "epochs" in changes:
        changes = {"min_steps": 0, "validation_share": 0.0} | changes
    return replace(TABLE_1 if table_1 else Training(), **changes)


def load_recordings(
    values: Any, column: str | None, inputs: Any, gaps: str, **reading: Any
) -> dict[str, RecordedSeries]:
    if gaps not in GAPS:
        raise InputError(f"--gaps must be {' or '.join(GAPS)}, not {gaps!r}")
    is_several = isinstance(values, list | tuple) and all(
        is_path(each) or (hasattr(each, "__len__") and getattr(each, "ndim", 1)) for each in values
    )
    recordings = {}
    for place, (name, given) in enumerate(by_name(values, "values", is_several).items()):
        if isinstance(given, Path):
            found = read_recording(
                *(given, None if column is None else str(column), _headings(inputs)),
                allow_gaps=gaps == "skip",
                **reading,
            )
        elif column is not None or any(option is not None for option in reading.values()):
            raise InputError(f"column, {', '.join(reading)} are for files, but {name} is none")
        elif inputs is not None and (is_several or isinstance(values, Mapping)):
            own = list(by_name(inputs, "inputs", True).items())
            if len(own) != len(values):
                raise InputError("inputs must have an array for each array of values")
            found = _from_arrays(name, given, dict(own).get(name, own[place][1]))
        else:
            found = _from_arrays(name, given, inputs)
        if gaps == "skip" and (found.breaks or found.blanks):
            counts = (name, len(found.breaks), found.blanks)
            log.info("%s: skipping %d run(s) of missing rows and %d incomplete row(s)", *counts)
        recordings[name] = found
    return recordings


def _headings(inputs: Any) -> list[str]:
    if inputs is None:
        return []
    names = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    check_whole("the number of --inputs", len(names), 1, MAX_INPUTS)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError("with a file, inputs are the names of its columns")
    return list(map(str, names))


def _from_arrays(name: str, given: Any, inputs: Any) -> RecordedSeries:
    values = as_numbers(given, name)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise InputError(
            f"{name} has the shape {values.shape}; give one number for each slot, or a list of "
            "such arrays for several recordings"
        )
    values = values.ravel()
    if inputs is None:
        return RecordedSeries("the series", values, (), None, ())
    others = as_numbers(inputs, "inputs")
    if others.ndim not in (1, 2) or len(others) != len(values) or not others.size:
        raise InputError(f"inputs has the shape {others.shape}; expected ({len(values)}, k)")
    others = others.reshape(len(values), -1)
    headings = tuple(
        "the series" if np.array_equal(other, values, equal_nan=True) else f"input {place}"
        for place, other in enumerate(others.T)
    )
    return RecordedSeries("the series", values, headings, others, ())


def window_curves(
    recordings: Mapping[str, RecordedSeries],
    trainings: Sequence[Training],
    max_age: int,
    predictor: str,
    gaps: str,
    rate: float | None,
    seed: int,
    model_folders: Mapping[int, Path],
) -> dict[int, MeasuredCurve]:
    """Measure a curve for each training's window, all scored on the same targets."""
    check_whole("--max-age", max_age, 1, MAX_AGE)
    slot = slot_of_rate(rate) or common_slot({n: r.slot_seconds for n, r in recordings.items()})
    predictors = _predictors(predictor, recordings)
    if model_folders and predictor != "lstm":
        raise InputError("--save-models keeps LSTMs, so it needs --predictor lstm")
    heading = next(iter(recordings.values())).heading
    label = f"Mean squared error of {f'column {heading}' if heading.isdigit() else heading}"
    # The longest window needs the most data, so any refusal comes before any training.
    trainings = sorted(trainings, key=lambda training: -training.window)
    curves: dict[int, MeasuredCurve] = {}
    for training in trainings:
        window = training.window
        # Without its first `lead` slots, a short window has the same targets as the longest.
        lead, named = trainings[0].window - window, recordings.items()
        fit = fit_traffic(
            {name: r.values[lead:] for name, r in named},
            *(max_age, 1, training, seed, predictors),
            inputs={name: r.inputs[lead:] for name, r in named if r.inputs is not None} or None,
            breaks={name: [b - lead for b in r.breaks if b > lead] for name, r in named},
            gaps=gaps,
        )
        losses = list(fit.losses[predictor].values())
        curve = summarise(losses, seed)
        found = [f"{warning} (--predictor picks another)" for warning in baseline_warnings(fit)]
        found += band_warnings(losses)
        found += map(str, check_curve(curve)) if predictor != "constant" else ()
        prefix = f"window of {window}: " if len(trainings) > 1 else ""
        warnings = (*_doubts_about_values(recordings), *(prefix + each for each in found))
        curves[window] = MeasuredCurve(
            **vars(curve), label=label, warnings=warnings, slot_seconds=slot
        )
        if window in model_folders:
            fit.save_models(model_folders[window])
    curves = dict(sorted(curves.items()))
    for warning in dict.fromkeys(each for curve in curves.values() for each in curve.warnings):
        log.warning("%s", warning)
    return curves


def _predictors(wanted: str, recordings: Mapping[str, RecordedSeries]) -> list[str]:
    """An LSTM is held against every baseline that these inputs allow."""
    foreign = [each.heading for each in recordings.values() if not each.is_own_input]
    if wanted == "last-value" and foreign:
        raise InputError(
            f"--predictor last-value holds the column's own last value, so add "
            f"{foreign[0]!r} to --inputs, or use another predictor"
        )
    if wanted != "lstm":
        return [wanted]
    return [name for name in PREDICTORS if not foreign or name != "last-value"]


def _doubts_about_values(recordings: Mapping[str, RecordedSeries]) -> list[str]:
    hints = [
        f"{name}: if {code:g} stands for a missing value, blank it and use --gaps skip"
        for name, recording in recordings.items()
        for code in error_codes(recording.values)
    ]
    # An error code passes for flicker. What is new in one column may be plain to see in another.
    if hints or any(set(r.input_headings) - {r.heading} for r in recordings.values()):
        return hints
    # Flicker compares values up to two slots apart, and must not do so across a hole.
    series = {
        name: np.insert(recording.values, np.repeat(recording.breaks, 2).astype(int), np.nan)
        for name, recording in recordings.items()
    }
    are_counts = all(_COUNT.search(recording.heading) for recording in recordings.values())
    return list(map(str, check_counts(series) if are_counts else check_series(series)))
