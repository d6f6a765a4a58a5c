"""One LSTM's forward pass, backward pass and Adam step, with the hidden units across the lanes.

The maths is `torch.nn.LSTM`'s, with gates in its order:

    i, f, g, o = σ, σ, tanh, σ of (h, x, 1, 1) · weights
    c ← f·c + i·g        h ← o·tanh(c)        prediction = head · h + head bias

With U units and K inputs, `weights` has 4U columns and these rows: U recurrent ones, K for the
inputs, torch's two biases, one that holds the head in columns 0..U, and spare ones to fill a tile.
U is a multiple of 16; spare units have zero weights, get zero gradients and so stay silent.
In the scratch arrays, sample s at step t is row t·rows + s. `values` has a row for each frame: the
K inputs, then the value to predict. A lone column is both.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit

from pipeline.curves.compiled import cached_kernel
from pipeline.curves.lstm.simd import (
    LANES,
    broadcast,
    full,
    load,
    multiply_add,
    sigmoid,
    sqrt,
    store,
    tanh,
    total,
)

INPUT, INPUT_BIAS, HIDDEN_BIAS, HEAD = range(4)  # rows of `weights`, from the last input's
TILE = 4  # rows that a matrix product works on at once
BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-8  # Adam's, as in torch

_kernel = partial(cached_kernel, error_model="numpy")
_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Scratch(NamedTuple):
    inputs: np.ndarray  # ((window + 1)·rows, U + 16n): h, x, 1, 1, then zeros
    cells: np.ndarray  # ((window + 1)·rows, U): c before each step
    squashed: np.ndarray  # (window·rows, U): tanh(c) after each step
    gates: np.ndarray  # (window·rows, 4U): the gates, then the gradients at their inputs
    hidden_gradient: np.ndarray  # (window·rows, U)
    cell_gradient: np.ndarray  # (rows, U)
    transposed: np.ndarray  # (4U, U): the recurrent weights
    gradient: np.ndarray  # like the weights
    outputs: np.ndarray  # (rows,): predictions, then the loss's gradient at them


@_part
def _product(
    out: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    rows: tuple[int, int],
    inner: tuple[int, int],
) -> None:
    """out[rows] = left[rows, inner] @ right[inner], for ranges given as (start, stop)."""
    for row in range(rows[0], rows[1], TILE):
        for column in range(0, out.shape[1], LANES):
            a = b = c = d = full(0.0)
            for k in range(inner[0], inner[1]):
                vector = load(right, k, column)
                a = multiply_add(broadcast(left, row, k), vector, a)
                b = multiply_add(broadcast(left, row + 1, k), vector, b)
                c = multiply_add(broadcast(left, row + 2, k), vector, c)
                d = multiply_add(broadcast(left, row + 3, k), vector, d)
            store(out, row, column, a)
            store(out, row + 1, column, b)
            store(out, row + 2, column, c)
            store(out, row + 3, column, d)


@_part
def _forward(
    weights: np.ndarray, scratch: Scratch, values: np.ndarray, batch: np.ndarray, lags: np.ndarray
) -> None:
    inputs, cells, squashed, gates, _, _, _, _, outputs = scratch
    rows, units = len(outputs), cells.shape[1]
    width = max(values.shape[1] - 1, 1)
    head_row = units + width - 1 + HEAD
    for step in range(len(lags)):
        for k in range(width):
            for sample in range(len(batch)):
                inputs[step * rows + sample, units + k] = values[batch[sample] - lags[step], k]
    for step in range(len(lags)):
        first = step * rows
        # h starts at zero, so the first step needs no recurrent rows.
        inner = (0 if step else units, head_row)
        _product(gates, inputs, weights, (first, first + rows), inner)
        for unit in range(0, units, LANES):
            for row in range(first, first + rows):
                i = sigmoid(load(gates, row, unit))
                f = sigmoid(load(gates, row, units + unit))
                g = tanh(load(gates, row, 2 * units + unit))
                o = sigmoid(load(gates, row, 3 * units + unit))
                store(gates, row, unit, i)
                store(gates, row, units + unit, f)
                store(gates, row, 2 * units + unit, g)
                store(gates, row, 3 * units + unit, o)
                store(cells, row + rows, unit, multiply_add(f, load(cells, row, unit), i * g))
            # A loop of its own: the CPU overlaps short chains of dependent operations better.
            for row in range(first, first + rows):
                cell = tanh(load(cells, row + rows, unit))
                store(squashed, row, unit, cell)
                store(inputs, row + rows, unit, cell * load(gates, row, 3 * units + unit))
    for sample in range(rows):
        sums = full(0.0)
        for unit in range(0, units, LANES):
            hidden = load(inputs, len(gates) + sample, unit)
            sums = multiply_add(hidden, load(weights, head_row, unit), sums)
        outputs[sample] = total(sums) + weights[head_row, units]


@_part
def _backward(weights: np.ndarray, scratch: Scratch, width: int) -> None:
    inputs, cells, squashed, gates, hidden_gradient, cell_gradient, transposed, gradient, slopes = (
        scratch
    )
    rows, units, end = len(slopes), cells.shape[1], len(gates)
    head_row = units + width - 1 + HEAD
    for unit in range(units):
        for column in range(4 * units):
            transposed[column, unit] = weights[unit, column]
    for unit in range(0, units, LANES):
        head = load(weights, head_row, unit)
        for sample in range(rows):
            store(hidden_gradient, end - rows + sample, unit, head * slopes[sample])
            store(cell_gradient, sample, unit, full(0.0))

    for first in range(end - rows, -1, -rows):
        # Row r of hidden_gradient is the gradient at the h that row r's step gave.
        for unit in range(0, units, LANES):
            for row in range(first, first + rows):
                i, f = load(gates, row, unit), load(gates, row, units + unit)
                g, o = load(gates, row, 2 * units + unit), load(gates, row, 3 * units + unit)
                cell = load(squashed, row, unit)
                dh = load(hidden_gradient, row, unit) * o
                dc = multiply_add(dh, 1.0 - cell * cell, load(cell_gradient, row - first, unit))
                store(gates, row, unit, dc * i * g * (1.0 - i))
                store(gates, row, units + unit, dc * f * load(cells, row, unit) * (1.0 - f))
                store(gates, row, 2 * units + unit, dc * i * (1.0 - g * g))
                store(gates, row, 3 * units + unit, dh * cell * (1.0 - o))
                store(cell_gradient, row - first, unit, dc * f)
        if first:
            earlier = hidden_gradient[first - rows : first]
            _product(earlier, gates[first : first + rows], transposed, (0, rows), (0, 4 * units))

    _product(gradient, inputs.T, gates, (0, units), (rows, end))
    _product(gradient, inputs.T, gates, (units, len(weights)), (0, end))
    for unit in range(0, units, LANES):
        sums = full(0.0)
        for sample in range(rows):
            sums = multiply_add(load(inputs, end + sample, unit), slopes[sample], sums)
        store(gradient, head_row, unit, sums)
    for sample in range(rows):
        gradient[head_row, units] += slopes[sample]


@_part
def _adam(
    weights: np.ndarray,
    gradient: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    rate: float,
    step: int,
) -> None:
    size = full(rate / (1 - math.pow(BETA_1, float(step))))
    unbias = full(1 / math.sqrt(1 - math.pow(BETA_2, float(step))))
    for row in range(len(weights)):
        for column in range(0, weights.shape[1], LANES):
            slope = load(gradient, row, column)
            m = multiply_add(load(mean, row, column), BETA_1, slope * (1 - BETA_1))
            v = multiply_add(load(square, row, column), BETA_2, slope * slope * (1 - BETA_2))
            store(mean, row, column, m)
            store(square, row, column, v)
            change = size * m / multiply_add(sqrt(v), unbias, EPSILON)
            store(weights, row, column, load(weights, row, column) - change)


@_kernel
def train(
    weights: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    steps_done: int,
    scratch: Scratch,
    values: np.ndarray,
    lags: np.ndarray,
    epochs: np.ndarray,
    batch_size: int,
    rates: np.ndarray,
) -> None:
    """Take an Adam step on the mean squared error of each batch, at the next of `rates`.

    Each row of `epochs` lists targets, as indices into `values`. Its last batch may be short.
    """
    outputs, table = scratch.outputs, values.reshape(len(values), -1)
    step = 0
    for epoch in range(len(epochs)):
        for start in range(0, epochs.shape[1], batch_size):
            batch = epochs[epoch][start : start + batch_size]
            _forward(weights, scratch, table, batch, lags)
            for sample in range(len(batch)):
                outputs[sample] = (outputs[sample] - table[batch[sample], -1]) * (2 / len(batch))
            for sample in range(len(batch), len(outputs)):
                outputs[sample] = 0
            _backward(weights, scratch, max(table.shape[1] - 1, 1))
            _adam(weights, scratch.gradient, mean, square, rates[step], steps_done + step + 1)
            step += 1


@_kernel
def predict(
    weights: np.ndarray,
    scratch: Scratch,
    values: np.ndarray,
    lags: np.ndarray,
    targets: np.ndarray,
    predictions: np.ndarray,
) -> None:
    outputs = scratch.outputs
    for start in range(0, len(targets), len(outputs)):
        batch = targets[start : start + len(outputs)]
        _forward(weights, scratch, values.reshape(len(values), -1), batch, lags)
        for sample in range(len(batch)):
            predictions[start + sample] = outputs[sample]
