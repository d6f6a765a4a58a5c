"""One curve less another, with the 95% band of that difference."""

from collections.abc import Sequence

import numpy as np

from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve


def paired(
    losses: Sequence[np.ndarray], base: Sequence[np.ndarray], seed: int, resamples: int
) -> Curve | None:
    """Subtract each video's (ages, frames) losses, on the pairs of frames that both have scored.

    What the scene adds to both cancels. None if they share no pair at some age.
    """
    ages = min(len(losses[0]), len(base[0]))
    changes = [own[:ages] - other[:ages] for own, other in zip(losses, base, strict=True)]
    if not np.any([np.isfinite(change).any(axis=1) for change in changes], axis=0).all():
        return None
    # `summarise` would stop the band at 0 if no change is negative.
    shift = 1 + max(float(np.nanmax(change, initial=0)) for change in changes)
    mean = summarise([change.astype(float) - shift for change in changes], seed, resamples)
    error = np.nansum(np.hstack(changes), axis=1, dtype=float) / mean.samples
    below, above = mean.error - mean.low, mean.high - mean.error
    return Curve(error, error - below, error + above, mean.samples)


def unpaired(curve: Curve, base: Curve) -> Curve:
    """Subtract independent curves over the same ages, whose half-widths add in squares."""
    error = curve.error - base.error
    below = np.hypot(curve.error - curve.low, base.high - base.error)
    above = np.hypot(curve.high - curve.error, base.error - base.low)
    return Curve(error, error - below, error + above, np.minimum(curve.samples, base.samples))


def at_ages(curve: Curve, ages: np.ndarray) -> Curve:
    """Interpolate the curve at these ages. It is NaN outside its own."""
    columns = curve.error, curve.low, curve.high, curve.samples
    return Curve(*(np.interp(ages, curve.ages, column, np.nan, np.nan) for column in columns))
