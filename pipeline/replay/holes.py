"""Losses for every age and frame, from a record with holes, for replay to walk over."""

import numpy as np


def fill_ages(curve: np.ndarray) -> np.ndarray:
    """An age with no value takes one from the ages beside it. One age has to be known."""
    known = np.flatnonzero(~np.isnan(curve))
    return np.where(np.isnan(curve), np.interp(np.arange(len(curve)), known, curve[known]), curve)


def fill_holes(losses: np.ndarray) -> np.ndarray:
    """(ages, frames) losses with the same mean at each age, and as uncertain a mean.

    A hole takes its age's mean. Alone, that would calm the series and narrow the band, so each
    known loss stands for the holes too: its distance from the mean grows by frames / known.
    """
    known = ~np.isnan(losses)
    if known.all():
        return losses
    counts = known.sum(axis=1)
    means = fill_ages(np.nansum(losses, axis=1) / np.where(counts, counts, np.nan))[:, None]
    weights = losses.shape[1] / np.maximum(counts, 1)[:, None]
    return means + np.where(known, weights * (losses - means), 0)
