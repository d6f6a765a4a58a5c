"""Smoothing noisy means across ages, as far as they support it.

Each candidate is a local linear fit in log age, from none at all to a very wide one. Around each
age, Stein's unbiased estimate gives every candidate's squared error there, in units of the noise,
and the candidates are averaged with weights exp(−error / 4), as Leung and Barron do. A fit that
cuts through a dip has a large error near it, so it counts only elsewhere.
"""

import numpy as np

WIDTHS = 0.005 * 2 ** (np.arange(15) / 2)  # of the Gaussian kernel, in log age
TEMPERATURE = 4
# Errors are summed over about this many ages on either side, or this share of the age if more.
REACH, RELATIVE_REACH = 6, 0.2
# A variance is pooled with those of the ages beside it until it has this many degrees of freedom.
POOLED_FREEDOM = 40


def smoother(
    ages: np.ndarray, means: np.ndarray, pairs: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The matrix that takes `means` to their smoothed values. `noise` is the variance of each."""
    mixed, total = np.eye(len(ages)), np.ones(len(ages))
    if len(ages) < 3 or not noise.any():
        return mixed
    noise = np.maximum(noise, 1e-6 * noise.max())
    reach = np.maximum(REACH, RELATIVE_REACH * ages)[:, None]
    nearby = np.exp(-0.5 * ((ages - ages[:, None]) / reach) ** 2)
    for width in WIDTHS:
        fit = _local_linear(np.log(ages), pairs, width)
        # Against that of the raw means, whose weight is therefore 1.
        error = nearby @ ((means - fit @ means) ** 2 / noise + 2 * fit.diagonal() - 2)
        weight = np.exp(np.minimum(-error / TEMPERATURE, 600))
        mixed += weight[:, None] * fit
        total += weight
    return mixed / total[:, None]


def pooled_variance(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray | None:
    """Give the variance of one pair's loss at each age, or None if there are too few pairs."""
    if freedom.sum() < POOLED_FREEDOM:
        return None
    reach = max(round(POOLED_FREEDOM / freedom.mean() / 2), 1)
    near = np.ones(2 * reach + 1)
    above, below = (np.convolve(part, near)[reach:-reach] for part in (squares, freedom))
    return np.where(below > 0, above / np.maximum(below, 1), squares.sum() / freedom.sum())


def rough_noise(ages: np.ndarray, means: np.ndarray, shape: np.ndarray) -> float:
    """The factor c for which noise of variance c·shape would make the means as jagged as they are.

    It compares each mean with the line through its neighbours. The largest misses are capped, as
    they may be corners of the curve itself.
    """
    if len(ages) < 3:
        return 0.0
    steps = np.diff(np.log(ages))
    before = steps[1:] / (steps[:-1] + steps[1:])
    miss = means[1:-1] - before * means[:-2] - (1 - before) * means[2:]
    scale = shape[1:-1] + before**2 * shape[:-2] + (1 - before) ** 2 * shape[2:]
    squares = miss[scale > 0] ** 2 / scale[scale > 0]
    if not len(squares):
        return 0.0
    # A normal variable's square, capped at its 90th percentile, keeps 0.83 of its mean.
    return float(np.minimum(squares, np.quantile(squares, 0.9)).mean() / 0.83)


def _local_linear(x: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    offsets = x - x[:, None]
    kernel = weights * np.exp(-0.5 * np.minimum((offsets / width) ** 2, 200))
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = np.sum(kernel * offsets, axis=1, keepdims=True)
    offsets -= centre
    spread = np.sum(kernel * offsets**2, axis=1, keepdims=True)
    return kernel * (1 - offsets * centre / (spread + 1e-18))
