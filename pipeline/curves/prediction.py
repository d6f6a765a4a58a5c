"""The error of predicting a series, such as vehicle counts, from values that are δ slots old.

The baselines are simple predictors that an LSTM ought to match, on the same windows and targets.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.curves.lstm.saved import Models, write_models
from pipeline.curves.training import (
    PREDICTORS,
    Samples,
    Scaling,
    by_series,
    make_samples,
    pooled,
    series_means,
)
from pipeline.errors import InputError
from pipeline.settings.training import Training, check_whole

# The LSTM loses where its error is above a baseline's by this share of that error,
LOSING_MARGIN = 0.05
# and by this share of the series' variance, so that two near-perfect predictors tie.
NEGLIGIBLE = 1e-4
MAX_LISTED_RUNS = 6

_Predictor = Callable[[np.ndarray, int], np.ndarray]  # of targets, at an age


@dataclass(frozen=True)
class TrafficFit:
    """Results by series name. Without an LSTM, `models` is None."""

    # By predictor: (seeds or 1, ages, held-out targets in time order) squared errors.
    # They are NaN at the ages at which a hole lies between a target and its window.
    losses: dict[str, dict[str, np.ndarray]]
    # The held-out targets' frame indices.
    targets: dict[str, np.ndarray]
    # The `planned` predictor's (ages,) mean squared error on the training targets, and their
    # number at each age. Both are empty if it was not fitted.
    # With a time split, nothing in the held-out period has any effect on these.
    # The error is NaN where holes leave a series no target.
    planning: dict[str, np.ndarray]
    planning_samples: dict[str, np.ndarray]
    models: Models | None
    variance: float  # of the training targets

    def error(self, predictor: str) -> np.ndarray:
        """(ages,) mean squared error over all seeds and series."""
        parts = self.losses[predictor].values()
        sums = np.sum([np.nansum(part, axis=2).mean(axis=0) for part in parts], axis=0)
        return sums / sum(np.count_nonzero(~np.isnan(part[0]), axis=1) for part in parts)

    def save_models(self, folder: Path) -> None:
        """Write the LSTMs, for `pipeline.curves.lstm.torch_models.load_models`."""
        if self.models is None:
            raise InputError("there are no models to save, as the lstm predictor was not fitted")
        write_models(self.models, Path(folder))


def fit_traffic(
    series: Mapping[str, np.ndarray],
    max_age: int,
    stride: int,
    training: Training,
    seed: int,
    predictors: Sequence[str] = PREDICTORS,
    *,
    inputs: Mapping[str, np.ndarray] | None = None,
    breaks: Mapping[str, Sequence[int]] | None = None,
    gaps: str = "refuse",
    planned: str = "lstm",
) -> TrafficFit:
    """Fit each predictor for each age on all series pooled, and score it on held-out targets.

    A slot is `stride` frames. At age d, the newest value in the window of frame t is frame
    t − d·stride. Each series is predicted from its own past, or from that of its (frames, k)
    `inputs`.

    No sample reaches across a hole. `breaks` lists the frames of a series that follow one. With
    `gaps="skip"`, an input that is NaN is a hole too, and a frame whose value is NaN is no target.
    Holes do not move the start of the held-out period.
    """
    for predictor in (*predictors, planned):
        if predictor not in PREDICTORS:
            raise InputError(f"unknown predictor {predictor!r}; use {', '.join(PREDICTORS)}")
    check_whole("seed", seed, 0, 2**64 - 1)
    samples = make_samples(
        series, max_age, stride, training, seed, inputs=inputs, breaks=breaks, gaps=gaps
    )

    losses, models, errors = {}, None, None
    for predictor in dict.fromkeys(predictors):
        if predictor != "lstm":
            losses[predictor] = by_series(baseline_losses(predictor, samples), samples.held_out)
            if predictor == planned:
                errors = baseline_training_errors(predictor, samples)
            continue
        from pipeline.curves.lstm.bank import train_bank  # only the LSTM needs numba

        bank = train_bank(samples, training, seed)
        losses[predictor], models = by_series(bank.losses, samples.held_out), bank.models
        if predictor == planned:
            by_seed = np.moveaxis(bank.training_errors, 2, 0)
            errors = np.column_stack([part.mean(axis=0) for part in by_seed])

    planning, planning_samples = {}, {}
    if errors is not None:
        ages = range(1, max_age + 1)
        counts = np.array([list(map(len, samples.training_at(age).values())) for age in ages])
        planning = dict(zip(series, errors.T.copy(), strict=True))
        planning_samples = dict(zip(series, counts.T.copy(), strict=True))

    frames = {name: indices - samples.starts[name] for name, indices in samples.held_out.items()}
    variance = samples.training_scaling().scale ** 2
    return TrafficFit(losses, frames, planning, planning_samples, models, variance)


def baseline_warnings(fit: TrafficFit) -> list[str]:
    """Warn of each baseline that clearly beats the LSTM at some age, over all series."""
    if "lstm" not in fit.losses:
        return []
    lstm = fit.error("lstm")
    warnings = []
    for predictor in fit.losses:
        baseline = fit.error(predictor)
        excess = lstm - baseline
        losing = excess > np.maximum(LOSING_MARGIN * baseline, NEGLIGIBLE * fit.variance)
        if losing.any():
            worst = int(np.argmax(np.where(losing, excess, 0)))
            warnings.append(
                f"the LSTM loses to the {predictor} predictor by more than {LOSING_MARGIN:.0%} at "
                f"{_describe_ages(np.flatnonzero(losing) + 1)} (mean squared error "
                f"{lstm[worst]:.4g} against {baseline[worst]:.4g} at age {worst + 1}), so its "
                "curve overstates the error there; the recording may be too short or have a trend"
            )
    return warnings


def _describe_ages(ages: np.ndarray) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    if len(runs) > MAX_LISTED_RUNS:
        return f"{len(ages)} ages between {ages[0]} and {ages[-1]}"
    listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"{'ages' if len(ages) > 1 else 'age'} {listed}"


def baseline_losses(predictor: str, samples: Samples) -> np.ndarray:
    """(1, ages, pooled held-out targets) squared errors, NaN where a hole leaves no sample."""
    targets = pooled(samples.held_out)
    predict = _PREDICT[predictor](samples)
    losses = np.full((1, samples.max_age, len(targets)), np.nan)
    for age, row in enumerate(losses[0], 1):
        usable = samples.usable(targets, age)
        row[usable] = (predict(targets[usable], age) - samples.values[targets[usable]]) ** 2
    return losses


def baseline_training_errors(predictor: str, samples: Samples) -> np.ndarray:
    """(ages, series) mean squared errors on the training targets."""
    predict = _PREDICT[predictor](samples)
    errors = np.empty((samples.max_age, len(samples.training)))
    for age, row in enumerate(errors, 1):
        by_name = samples.training_at(age)
        targets = pooled(by_name)
        row[:] = series_means((predict(targets, age) - samples.values[targets]) ** 2, by_name)
    return errors


def _last_value(samples: Samples) -> _Predictor:
    """Predict the newest value of the input most like the series: itself, if it is among them."""
    training = pooled(samples.training)
    truth = samples.values[training]
    held = min(samples.columns, key=lambda column: np.abs(column[training] - truth).sum())
    return lambda targets, age: held[targets - samples.lags(age)[-1]]


def _constant(samples: Samples) -> _Predictor:
    """Predict the mean of the training targets."""
    mean = samples.training_scaling().mean
    return lambda targets, age: np.full(len(targets), mean)


def _linear(samples: Samples) -> _Predictor:
    """Least squares on the window of every input and an intercept, for each age."""
    scaling = samples.training_scaling()
    values = scaling.apply(samples.values)
    columns = list(map(Scaling.apply, samples.input_scalings(), samples.columns))

    def regressors(indices: np.ndarray, age: int) -> np.ndarray:
        windows = indices - samples.lags(age)[:, None]
        return np.vstack([*(column[windows] for column in columns), np.ones(len(indices))])

    # Unlike BLAS, einsum adds in one order whatever the number of threads.
    def predict(targets: np.ndarray, age: int) -> np.ndarray:
        training = pooled(samples.training_at(age))
        inputs = regressors(training, age)
        gram = np.einsum("it,jt->ij", inputs, inputs)
        moments = np.einsum("it,t->i", inputs, values[training])
        coefficients = np.linalg.lstsq(gram, moments, rcond=1e-13)[0]
        return scaling.undo(np.einsum("i,it->t", coefficients, regressors(targets, age)))

    return predict


_PREDICT = {"last-value": _last_value, "linear": _linear, "constant": _constant}
