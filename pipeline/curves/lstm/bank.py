"""Train one independent LSTM for each age and seed, a model to a thread."""

import math
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import pairwise, product
from threading import Event

import numpy as np

from pipeline.curves.compiled import thread_pool
from pipeline.curves.lstm.network import Lstm, initial_parameters
from pipeline.curves.lstm.saved import Models, parameter_shapes
from pipeline.curves.training import Samples, Scaling, pooled, series_means
from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.settings.training import Training

TRIAL_CHECKS = 12
SHORTEST_RUN = 0.05  # of the full number of epochs
SAMPLES_PER_CALL = 200_000


@dataclass(frozen=True)
class Bank:
    models: Models
    losses: np.ndarray  # (seeds, ages, pooled held-out targets), NaN where there is no sample
    training_errors: np.ndarray  # (seeds, ages, series)


def train_bank(samples: Samples, training: Training, seed: int) -> Bank:
    trainer = _Trainer(samples, training, seed)
    grid = (training.seeds, samples.max_age)
    parameters = {
        name: np.empty(grid + shape, np.float32)
        for name, shape in parameter_shapes(training.hidden, len(samples.columns)).items()
    }
    held_out = pooled(samples.held_out)
    losses = np.full((*grid, len(held_out)), np.nan)
    training_errors = np.empty((*grid, len(samples.training)))

    def fill(place: tuple[int, int]) -> None:
        repeat, age = place[0], place[1] + 1
        model = trainer.fit(repeat, age)
        for name, array in model.parameters().items():
            parameters[name][place] = array
        usable = samples.usable(held_out, age)
        losses[place][usable] = trainer.losses(model, held_out[usable])
        targets = samples.training_at(age)
        training_errors[place] = series_means(trainer.losses(model, pooled(targets)), targets)

    with thread_pool() as pool, progress("training LSTMs", math.prod(grid), "model") as bar:
        try:
            for _ in pool.map(fill, product(range(grid[0]), range(grid[1]))):
                bar.update()
        finally:
            trainer.cancelled.set()
    models = Models(parameters, trainer.scaling, samples.stride, training, trainer.input_scalings)
    return Bank(models, losses, training_errors)


class _Trainer:
    def __init__(self, samples: Samples, training: Training, seed: int) -> None:
        self.samples, self.training, self.seed = samples, training, seed
        self.scaling = samples.training_scaling() if training.standardise else Scaling()
        self.input_scalings: tuple[Scaling, ...] = ()
        if samples.inputs is not None:
            raw = (Scaling(),) * len(samples.columns)
            self.input_scalings = samples.input_scalings() if training.standardise else raw
        inputs = map(Scaling.apply, self.input_scalings, samples.columns)
        with np.errstate(over="ignore"):  # reported by `losses`
            columns = [*inputs, self.scaling.apply(samples.values)]
            self.values = np.column_stack(columns).astype(np.float32)
        self.cancelled = Event()

    def fit(self, repeat: int, age: int) -> Lstm:
        by_name, earlier, later = self.samples.training_at(age), {}, {}
        for name, part in by_name.items():
            count = math.ceil(len(part) * self.training.validation_share)
            earlier[name], later[name] = np.split(part, [len(part) - count])
        targets, trial, validation = pooled(by_name), pooled(earlier), pooled(later)
        for_min_steps = math.ceil(self.training.min_steps / self._batches(targets))
        epochs = max(self.training.epochs, for_min_steps)
        if len(trial) and len(validation):
            epochs = self._useful_epochs(repeat, age, epochs, trial, validation)
        return next(self._train(repeat, age, targets, [epochs]))

    def losses(self, model: Lstm, targets: np.ndarray) -> np.ndarray:
        predictions = model.predict(self.values, targets)
        if not np.isfinite(predictions).all():
            raise InputError(
                "the LSTM's predictions overflowed; standardise the series, lower the learning "
                "rate, or correct any values that dwarf the rest"
            )
        return (self.scaling.undo(predictions) - self.samples.values[targets]) ** 2

    def _useful_epochs(
        self, repeat: int, age: int, epochs: int, earlier: np.ndarray, later: np.ndarray
    ) -> int:
        """Twice the fewest epochs that take a trial to within a standard error of its best.

        The trial has half the full length. Annealing halves the mean learning rate, so a run of
        twice the epochs goes about as far.
        """
        longest = math.ceil(epochs / 2)
        shortest = math.ceil(longest * SHORTEST_RUN)
        stops = np.unique(np.geomspace(shortest, longest, TRIAL_CHECKS).round().astype(int))
        trial = self._train(repeat, age, earlier, stops.tolist())
        losses = np.array([self.losses(model, later) for model in trial])
        excess = losses - losses[losses.mean(axis=1).argmin()]
        as_good = excess.mean(axis=1) <= excess.std(axis=1) / math.sqrt(excess.shape[1])
        return min(epochs, 2 * int(stops[as_good][0]))

    def _train(
        self, repeat: int, age: int, targets: np.ndarray, stops: list[int]
    ) -> Iterator[Lstm]:
        """Train a new model, yielding it after each number of epochs in `stops`."""
        # All ages of a seed start from the same weights and see the same batches, so that
        # neighbouring ages differ by their data and not by chance.
        rng = np.random.default_rng([self.seed, repeat + 1])
        parameters = initial_parameters(self.training.hidden, rng, len(self.samples.columns))
        model = Lstm(parameters, self.samples.lags(age), self.training.batch_size)
        batches = self._batches(targets)
        at_once = max(1, SAMPLES_PER_CALL // len(targets))
        for start, stop in pairwise([0, *stops]):
            for done in range(start, stop, at_once):
                if self.cancelled.is_set():
                    raise CancelledError
                epochs = np.tile(targets, (min(at_once, stop - done), 1))
                rng.permuted(epochs, axis=1, out=epochs)
                steps = model.steps + np.arange(len(epochs) * batches)
                model.train(self.values, epochs, self._rates(steps / (stops[-1] * batches)))
            yield model

    def _rates(self, elapsed: np.ndarray) -> np.ndarray:
        if self.training.anneal:
            return self.training.learning_rate * (1 + np.cos(np.pi * elapsed)) / 2
        return np.full(len(elapsed), float(self.training.learning_rate))

    def _batches(self, targets: np.ndarray) -> int:
        return math.ceil(len(targets) / self.training.batch_size)
