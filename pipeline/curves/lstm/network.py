"""One LSTM with a linear head and its own Adam state, on the kernels of kernels.py."""

import math
from collections.abc import Mapping

import numpy as np

from pipeline.curves.lstm import kernels
from pipeline.curves.lstm.kernels import HEAD, HIDDEN_BIAS, INPUT, INPUT_BIAS, TILE, Scratch
from pipeline.curves.lstm.saved import parameter_shapes
from pipeline.curves.lstm.simd import LANES


def initial_parameters(
    hidden: int, rng: np.random.Generator, inputs: int = 1
) -> dict[str, np.ndarray]:
    """Name, shape and draw the parameters as torch does: uniform within ±1/√hidden."""
    shapes = parameter_shapes(hidden, inputs)
    bound = 1 / math.sqrt(hidden)
    return {
        name: rng.uniform(-bound, bound, shape).astype(np.float32) for name, shape in shapes.items()
    }


class Lstm:
    """Predicts values[t] from values[t − lags], with `lags` running from oldest to newest.

    `values` is one series, or a table whose last column is predicted from the others.
    """

    def __init__(
        self, parameters: Mapping[str, np.ndarray], lags: np.ndarray, batch_size: int
    ) -> None:
        self._shapes = {name: array.shape for name, array in parameters.items()}
        self._hidden = self._shapes["head.weight"][1]
        self._inputs = self._shapes["lstm.weight_ih_l0"][1]
        self._lags = np.ascontiguousarray(lags, np.int64)
        self._batch_size = batch_size
        units = _round_up(self._hidden, LANES)
        self._scratch = _scratch(len(lags), _round_up(batch_size, TILE), units, self._inputs)
        shape = self._scratch.gradient.shape
        self._weights, self._mean, self._square = (_zeros(*shape) for _ in range(3))
        self.steps = 0
        for name, view in self._views().items():
            view[...] = parameters[name].reshape(view.shape)

    def parameters(self) -> dict[str, np.ndarray]:
        """Copy the parameters, as the state dict of a torch module with an `lstm` and a `head`."""
        views = self._views()
        return {name: view.copy().reshape(self._shapes[name]) for name, view in views.items()}

    def train(self, values: np.ndarray, epochs: np.ndarray, rates: np.ndarray) -> None:
        """Each row of `epochs` is a run of targets to cut into batches; `rates` has one a batch."""
        values = self._table(values, epochs)
        steps = len(epochs) * math.ceil(epochs.shape[1] / self._batch_size)
        if len(rates) != steps:
            raise ValueError(f"{steps} batches need as many learning rates, not {len(rates)}")
        state = (self._weights, self._mean, self._square, self.steps, self._scratch)
        kernels.train(*state, values, self._lags, epochs, self._batch_size, rates)
        self.steps += steps

    def predict(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        values = self._table(values, targets)
        predictions = np.empty(len(targets))
        kernels.predict(self._weights, self._scratch, values, self._lags, targets, predictions)
        return predictions

    def _table(self, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Shape `values` for the kernels. They check no index, so that is done here."""
        if targets.min() < self._lags.max() or targets.max() >= len(values):
            raise IndexError("a target or its window lies outside the series")
        table = np.ascontiguousarray(values).reshape(len(values), -1)
        if max(table.shape[1] - 1, 1) != self._inputs:
            raise ValueError(f"{self._inputs} inputs and a target are not of shape {values.shape}")
        return table

    def _views(self) -> dict[str, np.ndarray]:
        """Where each of torch's parameters lies in the weights, with an axis for the gates."""
        hidden, units = self._hidden, self._weights.shape[1] // 4
        last = units + self._inputs - 1
        by_gate = self._weights.reshape(-1, 4, units)[:, :, :hidden]
        return {
            "lstm.weight_ih_l0": by_gate[units : last + INPUT + 1].transpose(1, 2, 0),
            "lstm.weight_hh_l0": by_gate[:hidden].transpose(1, 2, 0),
            "lstm.bias_ih_l0": by_gate[last + INPUT_BIAS],
            "lstm.bias_hh_l0": by_gate[last + HIDDEN_BIAS],
            "head.weight": self._weights[last + HEAD, :hidden],
            "head.bias": self._weights[last + HEAD, units : units + 1],
        }


def _scratch(window: int, rows: int, units: int, width: int) -> Scratch:
    last = units + width - 1
    inputs = _zeros((window + 1) * rows, _round_up(last + HEAD + 1, LANES))
    inputs[:, [last + INPUT_BIAS, last + HIDDEN_BIAS]] = 1
    return Scratch(
        inputs=inputs,
        cells=_zeros((window + 1) * rows, units),
        squashed=_zeros(window * rows, units),
        gates=_zeros(window * rows, 4 * units),
        hidden_gradient=_zeros(window * rows, units),
        cell_gradient=_zeros(rows, units),
        transposed=_zeros(4 * units, units),
        gradient=_zeros(_round_up(last + HEAD + 1, TILE), 4 * units),
        outputs=_zeros(rows),
    )


def _zeros(*shape: int) -> np.ndarray:
    """Give float32 zeros that are aligned to a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES, np.float32)
    start = -memory.ctypes.data // memory.itemsize % LANES
    return memory[start : start + size].reshape(shape)


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
