"""Choosing how far to move an update at each age. Unless moving clearly gains, it is held."""

import numpy as np

TRUSTS = (0.0, 0.5, 0.75, 0.9, 1.0, 1.1, 1.25)  # the share of the age for which objects are moved
_FEWEST_PAIRS = 24
_BLOCKS = 8  # stretches of time, whose spread gives the noise of a gain
_STANDARD_ERRORS = 3.0
_LEAST_GAIN = 0.03  # of the loss of holding


def choose_trusts(losses: np.ndarray) -> np.ndarray:
    """Give a trust for each age, from (`TRUSTS`, ages, updates) losses with NaN for no pair.

    An age with few pairs borrows those of older ages, which gain less from moving.
    """
    gains = losses[0] - losses
    counts = np.append(0, np.cumsum(np.count_nonzero(~np.isnan(losses[0]), axis=1)))
    trusts = np.zeros(losses.shape[1])
    for age in range(len(trusts)):
        stop = np.searchsorted(counts, counts[age] + _FEWEST_PAIRS)
        if stop == len(counts):
            break
        in_time = gains[:, age:stop].transpose(0, 2, 1).reshape(len(TRUSTS), -1)
        blocks = np.array_split(in_time[:, ~np.isnan(in_time[0])], _BLOCKS, axis=1)
        means = np.array([block.mean(axis=1) for block in blocks])
        # Only losses count as noise, since an object that is often parked gains in few blocks.
        errors = np.sqrt(2 * (np.minimum(means, 0) ** 2).sum(axis=0)) / _BLOCKS
        gain = means.mean(axis=0)
        least = _LEAST_GAIN * np.nanmean(losses[0, age:stop])
        is_clear = gain > np.maximum(_STANDARD_ERRORS * errors, least)
        trusts[age] = TRUSTS[np.argmax(gain * is_clear)]
    return trusts


def spread(frames: np.ndarray, most: int) -> np.ndarray:
    """Keep at most that many of the frames, evenly."""
    return frames[np.linspace(0, len(frames) - 1, min(most, len(frames))).astype(int)]
