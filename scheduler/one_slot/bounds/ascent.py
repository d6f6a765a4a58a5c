"""Maximise a smoothed dual over prices ≥ 0 by projected L-BFGS.

`ascend` is the search compiled whole, for a `Relaxation`. `climb` is the same search run by Python,
for a dual that is any callable, such as one that uses threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from scheduler.compiled import Floats, helper, kernel
from scheduler.one_slot.bounds.dual import Relaxation, dot, evaluate

_SUFFICIENT_RISE = 1e-4
_STILL_STEEP = 0.9
_LINE_SEARCH_STEPS = 30

Dual = Callable[[Floats, float, Floats], float]  # as `evaluate`, without its first argument


def _evaluate(dual: Relaxation | Dual, prices: Floats, smoothing: float, slope: Floats) -> float:
    if isinstance(dual, Relaxation):
        return evaluate(dual, prices, smoothing, slope)
    return dual(prices, smoothing, slope)


@overload(_evaluate, inline="always", strict=False)
def _compiled_evaluate(dual: Any, prices: Any, smoothing: Any, slope: Any) -> Any:
    return lambda dual, prices, smoothing, slope: evaluate(dual, prices, smoothing, slope)


@helper
def _add(target: Floats, factor: float, vector: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * vector[i]


@kernel
def _bend(
    direction: Floats, metric: Floats, moves: Floats, turns: Floats, products: Floats, stored: int
) -> None:
    """Multiply `direction` by the inverse curvature that the latest moves and turns imply."""
    memory, size = moves.shape
    oldest = max(stored - memory, 0)
    shares = np.empty(memory)
    for step in range(stored - 1, oldest - 1, -1):
        k = step % memory
        shares[k] = dot(moves[k], direction, size) / products[k]
        _add(direction, -shares[k], turns[k])
    scale = 1.0
    if stored:
        k, norm = (stored - 1) % memory, 0.0
        for i in range(len(direction)):
            norm += turns[k, i] * turns[k, i] * metric[i]
        scale = products[k] / norm
    for i in range(len(direction)):
        direction[i] *= scale * metric[i]
    for step in range(oldest, stored):
        k = step % memory
        _add(direction, shares[k] - dot(turns[k], direction, size) / products[k], moves[k])


@kernel
def _steepest(point: Floats, slope: Floats, metric: Floats, direction: Floats) -> float:
    """Set `direction` to the slope along the prices that can move. Returns a step's rise."""
    promise = 0.0
    for i in range(len(point)):
        direction[i] = slope[i] if point[i] > 0 or slope[i] > 0 else 0.0
        promise += direction[i] * max(direction[i] * metric[i], -point[i])
    return promise


@kernel
def _step(point: Floats, slope: Floats, direction: Floats, step: float, trial: Floats) -> float:
    """Set `trial` to a step from `point`. Returns the rise that the slope predicts."""
    expected = 0.0
    for i in range(len(point)):
        held = slope[i] <= 0 and point[i] <= 0
        trial[i] = 0.0 if held else max(point[i] + step * direction[i], 0.0)
        expected += slope[i] * (trial[i] - point[i])
    return expected


@kernel
def _accept(
    point: Floats, slope: Floats, trial: Floats, trial_slope: Floats, move: Floats, turn: Floats
) -> float:
    """Go to `trial`, recording the move and the turn of the slope. Returns their product."""
    for i in range(len(point)):
        move[i] = trial[i] - point[i]
        turn[i] = slope[i] - trial_slope[i] if trial[i] != point[i] else 0.0
        point[i], slope[i] = trial[i], trial_slope[i]
    return dot(move, turn, len(point))


def climb(
    relaxation: Relaxation | Dual,
    prices: Floats,
    smoothing: float,
    metric: Floats,
    tolerance: float,
    evaluations: int,
    memory: int,
) -> float:
    """Improve `prices` in place. Returns the smoothed dual.

    `metric` (flat) estimates the inverse of the curvature along each price. The search stops
    once a plain step in that metric promises less than `tolerance`.
    """
    size = prices.size
    trial_grid, slope_grid = np.empty(prices.shape), np.empty(prices.shape)
    trial, trial_slope = trial_grid.reshape(size), slope_grid.reshape(size)
    point, slope, direction = prices.reshape(size), np.empty(size), np.empty(size)
    moves, turns, products = np.empty((memory, size)), np.empty((memory, size)), np.empty(memory)
    value = _evaluate(relaxation, prices, smoothing, slope.reshape(prices.shape))
    spent, stored = 1, int(np.int64(0))  # not a literal, or numba compiles `_bend` twice
    while spent < evaluations:
        if _steepest(point, slope, metric, direction) <= tolerance:
            break
        _bend(direction, metric, moves, turns, products, stored)

        step, risen, overshot = 1.0, False, False
        for _ in range(_LINE_SEARCH_STEPS):
            expected = _step(point, slope, direction, step, trial)
            reached = _evaluate(relaxation, trial_grid, smoothing, slope_grid)
            spent += 1
            risen = reached - value > _SUFFICIENT_RISE * max(expected, 0.0)
            if spent >= evaluations:
                break
            if not risen:
                overshot = True
                shortfall = expected - (reached - value)
                step *= min(max(0.5 * expected / shortfall, 0.1), 0.5) if shortfall > 0 else 0.5
            elif overshot or reached - value < 0.5 * (1 + _STILL_STEEP) * expected:
                break
            else:
                step *= 4.0
        if not risen:
            if stored == 0:
                break
            stored = 0
            continue

        k = stored % memory
        products[k] = _accept(point, slope, trial, trial_slope, moves[k], turns[k])
        stored = stored + 1 if products[k] > 1e-9 * (reached - value) else 0
        value = reached
    return value


ascend = kernel(climb)
