"""The samples for the predictors of a series: how many it takes, and which are held out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.settings.training import MAX_AGE, Training, check_whole

PREDICTORS = ("lstm", "last-value", "linear", "constant")
GAPS = ("refuse", "skip")
MAX_INPUTS = 64
MAX_WINDOW_VALUES = 1024  # of all inputs together; least squares takes the square of it
MAX_STORED = 250_000_000  # squared errors in one fit, and likewise weights
MIN_TARGETS = 8  # of each series, both for training and held out

# The bands square the squared errors, which must stay within float64.
MAX_MAGNITUDE = 1e60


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


@dataclass(frozen=True)
class Scaling:
    """A model sees (value − mean) / scale. A scale of 0 marks constant data: it predicts `mean`."""

    mean: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, values: np.ndarray) -> "Scaling":
        if values.min() == values.max():
            return cls(float(values[0]), 0.0)
        return cls(float(values.mean()), float(values.std()))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / (self.scale or 1.0)

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.scale + self.mean


@dataclass(frozen=True)
class Samples:
    """Targets are indices into `values`, in time order for each series, and serve every age.

    They start far enough into their series that no window reaches back into the one before.
    Soon after a hole, a target serves only the ages that `usable` allows.
    """

    values: np.ndarray
    starts: dict[str, int]
    training: dict[str, np.ndarray]
    held_out: dict[str, np.ndarray]
    max_age: int
    stride: int
    window: int
    inputs: np.ndarray | None = None  # (frames, k); without it, `values` is its own input
    reach: np.ndarray | None = None  # (frames,) slots that each frame can look back, if limited

    @property
    def columns(self) -> list[np.ndarray]:
        """Each input's values."""
        return [self.values] if self.inputs is None else list(self.inputs.T)

    def usable(self, targets: np.ndarray, age: int) -> np.ndarray:
        """Which targets have no hole between them and the start of their window."""
        if self.reach is None:
            return np.ones(len(targets), bool)
        return self.reach[targets] >= age + self.window - 1

    def training_at(self, age: int) -> dict[str, np.ndarray]:
        return {name: part[self.usable(part, age)] for name, part in self.training.items()}

    def lags(self, age: int) -> np.ndarray:
        return window_lags(age, self.stride, self.window)

    def training_scaling(self) -> Scaling:
        return Scaling.fit(self.values[pooled(self.training)])

    def input_scalings(self) -> tuple[Scaling, ...]:
        targets = pooled(self.training)
        return tuple(Scaling.fit(column[targets]) for column in self.columns)


def window_lags(age: int, stride: int, window: int) -> np.ndarray:
    """How many frames before its target each value of a window lies, oldest first."""
    return stride * np.arange(age + window - 1, age - 1, -1)


def pooled(targets: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate(list(targets.values()))


def by_series(losses: np.ndarray, targets: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Undo `pooled` along the last axis."""
    ends = np.cumsum([len(indices) for indices in targets.values()])
    return dict(zip(targets, np.split(losses, ends[:-1], axis=-1), strict=True))


def series_means(losses: np.ndarray, targets: Mapping[str, np.ndarray]) -> list[float]:
    """The mean of each series' part of pooled losses, or NaN if it has none."""
    return [part.mean() if len(part) else np.nan for part in by_series(losses, targets).values()]


def make_samples(
    series: Mapping[str, np.ndarray],
    max_age: int,
    stride: int,
    training: Training,
    seed: int,
    *,
    inputs: Mapping[str, np.ndarray] | None = None,
    breaks: Mapping[str, Sequence[int]] | None = None,
    gaps: str = "refuse",
) -> Samples:
    """The split is made before holes are looked at, so that they do not move it."""
    if gaps not in GAPS:
        raise InputError(f"gaps must be {' or '.join(GAPS)}, not {gaps!r}")
    lengths = {name: len(values) for name, values in series.items()}
    tables = _input_tables(inputs, lengths) if inputs is not None else {}
    width = next((table.shape[1] for table in tables.values()), 1)
    check_size(lengths, max_age, stride, training, width)

    rng = np.random.default_rng(seed)
    arrays, reaches, starts, kept, held_out = [], [], {}, {}, {}
    start, whole = 0, True
    for name in series:
        values = _checked(name, series[name], gaps)
        missing = np.zeros(len(values), bool) if tables else np.isnan(values)
        for index, column in enumerate(tables[name].T if tables else ()):
            missing |= np.isnan(_checked(f"{name}, input {index + 1}", column, gaps))
        reach = _reach(name, missing, (breaks or {}).get(name, ()), stride)
        reach[np.isnan(values)] = -1

        targets = np.arange(first_target(max_age, stride, training), len(values))
        whole = whole and bool((reach[targets] >= max_age + training.window - 1).all())
        if training.split == "random":
            rng.shuffle(targets)
        parts = np.split(targets, [training_count(len(targets), training)])
        kept[name], held_out[name] = (
            start + np.sort(part[reach[part] >= training.window]) for part in parts
        )
        starts[name] = start
        start += len(values)
        arrays.append(values)
        reaches.append(reach)

    samples = Samples(
        *(np.concatenate(arrays), starts, kept, held_out, max_age, stride, training.window),
        inputs=np.concatenate(list(tables.values())) if tables else None,
        reach=None if whole else np.concatenate(reaches),
    )
    _check_enough(samples)
    return samples


def _input_tables(
    inputs: Mapping[str, np.ndarray], lengths: Mapping[str, int]
) -> dict[str, np.ndarray]:
    tables: dict[str, np.ndarray] = {}
    for name, length in lengths.items():
        if name not in inputs:
            raise InputError(f"{name}: it has no inputs; give them for every series or for none")
        table = np.asarray(inputs[name], np.float64)
        tables[name] = table[:, None] if table.ndim == 1 else table
        expected = (length, *next(iter(tables.values())).shape[-1:])
        if table.ndim == 0 or tables[name].shape != expected:
            raise InputError(
                f"{name}: its inputs have the shape {table.shape}; they need a row for each of its "
                f"{length:,} values, and the same columns as those of every other series"
            )
    return tables


def _reach(name: str, missing: np.ndarray, breaks: Sequence[int], stride: int) -> np.ndarray:
    """How many slots each frame can step back before a missing frame or a break."""
    frames = np.arange(len(missing))
    starts = np.unique([0, *breaks])
    if starts.dtype.kind not in "iu" or starts[0] < 0 or starts[-1] > len(frames):
        raise InputError(f"{name}: breaks must be frame numbers from 0 to {len(frames):,}")
    reach = (frames - starts[np.searchsorted(starts, frames, "right") - 1]) // stride
    if not missing.any():
        return reach
    # A column of this grid holds the frames that are whole slots apart.
    grid = np.pad(missing, (0, -len(frames) % stride)).reshape(-1, stride)
    slots = np.arange(len(grid))[:, None]
    clear = slots - np.maximum.accumulate(np.where(grid, slots, -1), axis=0) - 1
    return np.minimum(reach, clear.ravel()[: len(frames)])


def _check_enough(samples: Samples) -> None:
    if samples.reach is None:
        return
    oldest = {}
    for part, targets in (("training", samples.training), ("held-out", samples.held_out)):
        ages = np.sort(samples.reach[pooled(targets)]) - samples.window + 1
        oldest[part] = int(ages[-MIN_TARGETS]) if len(ages) >= MIN_TARGETS else 0
    part = min(oldest, key=oldest.__getitem__)
    if (fitting := oldest[part]) < samples.max_age:
        remedy = f" or a maximum age of at most {fitting}" if fitting else ""
        raise InputError(
            f"{', '.join(samples.starts)}: holes leave fewer than {MIN_TARGETS} {part} samples at "
            f"age {fitting + 1}, as each needs {fitting + samples.window + 1} slots in a row; "
            f"use a recording with fewer holes{remedy}"
        )


def _checked(name: str, series: np.ndarray, gaps: str) -> np.ndarray:
    values = np.asarray(series, np.float64)
    if values.ndim != 1:
        raise InputError(f"{name}: a series has one number a frame, not the shape {values.shape}")
    sizes = np.abs(values)
    unfit = np.flatnonzero(sizes > MAX_MAGNITUDE if gaps == "skip" else ~(sizes <= MAX_MAGNITUDE))
    if len(unfit):
        raise InputError(
            f"{name}: value number {unfit[0] + 1:,} is {values[unfit[0]]:g}; every value must be a "
            f"number within ±{MAX_MAGNITUDE:g}, so correct it or use larger units"
        )
    return values
