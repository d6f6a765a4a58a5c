"""A curve and its band from a sample of the frames, and whether that sample is large enough.

Each video's means count as they would with every frame measured, and are then smoothed across
ages. Smoothing is linear, so the block bootstrap of `curves.bands` applies to the smoothed
residuals. They vary both with the scene and with the pairs that were drawn, so the band holds both
errors. What smoothing may have taken off the curve is added to it.

No resample shows what the sample missed. Real losses have a long upper tail, as a large mask comes
or goes in a few frames, and a small sample often holds none of those. So each resample also draws
the weight that the Bayesian bootstrap would give one more frame, whose pairs lose twice the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import Literal

import numpy as np

from pipeline.curves.bands import (
    FEWEST_FOR_A_BAND,
    band,
    cell_starts,
    resampled_errors,
    rise_band,
    rise_weights,
    summarise,
)
from pipeline.curves.curve import Curve
from pipeline.sampling.smoothing import pooled_variance, rough_noise, smoother

# A raw mean of fewer pairs than this for each video gets no band.
PAIRS_FOR_A_RAW_BAND = FEWEST_FOR_A_BAND

GROWTH = 1.5
# A band from fewer pairs at any age is itself too uncertain to stop on.
FEWEST_PAIRS = 20
# The footage is too short once sampling is a small part of the band, and the rest is well too wide.
MOSTLY, WELL_OVER = 0.9, 1.3

Verdict = Literal["met", "too short", "more"]


@dataclass(frozen=True)
class Estimate:
    curve: Curve
    # At each age, about how much of the band's width would be left with every frame measured.
    lasting: np.ndarray


@dataclass(frozen=True)
class _Video:
    """Arrays over ages, but for the last two, which are (cells, ages)."""

    possible: np.ndarray
    pairs: np.ndarray
    means: np.ndarray  # 0 where there is no pair
    squares: np.ndarray
    cell_sums: np.ndarray
    cell_pairs: np.ndarray


@dataclass(frozen=True)
class _Fit:
    """Over the ages that are `known`. `shares` are the videos' weights at each."""

    known: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    matrix: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        everywhere = np.full(len(self.known), np.nan)
        everywhere[self.known] = values
        return everywhere


def estimate_curve(
    losses: Sequence[np.ndarray],
    possible: Sequence[np.ndarray],
    seed: int,
    resamples: int = 2000,
    ceiling: float = np.inf,
) -> Estimate:
    """`losses` are (ages, frames) with NaN at the holes, and `possible` counts the pairs that each
    video would have at each age with every frame measured."""
    videos = list(map(_reduce, losses, possible))
    pairs = np.sum([video.pairs for video in videos], axis=0)
    fit = _fit(videos)
    if not pairs.any():
        unknown = fit.spread(fit.values)
        return Estimate(Curve(unknown, unknown, unknown, pairs), unknown)
    cells = [
        (_residuals(video)[:, fit.known] * share) @ fit.matrix.T
        for video, share in zip(videos, fit.shares, strict=True)
    ]
    rng = np.random.default_rng(seed)

    def draws(cells: Sequence[np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draw the error in `rows` @ the raw means, and give the `lasting` share of its spread."""
        deviations, variance = resampled_errors(cells, rng, resamples)
        # With a pair or two at an age, the residuals show less than the noise that there must be.
        noise = rows**2 @ fit.noise
        added = np.maximum(noise - variance, 0) + (rows @ (fit.values - fit.means)) ** 2
        deviations += rng.standard_normal((resamples, 1)) * np.sqrt(added)
        lasting = np.maximum(variance - noise, 0) / np.maximum(variance + added, 1e-300)
        return deviations, np.sqrt(lasting)

    floor = -np.inf if any((table < 0).any() for table in losses) else 0.0
    error = np.clip(fit.values, floor, ceiling)
    deviations, lasting = draws(cells, fit.matrix)
    # A frame is in pairs as the newer one and as the older one, so it weighs double.
    frames = sum(np.isfinite(table).any(axis=0).sum() for table in losses)
    unseen = rng.exponential(2 / frames, (resamples, 1)) * np.minimum(abs(error), ceiling - error)
    low, high = band(error, deviations, (floor, ceiling))
    high = band(error, deviations - unseen, (floor, ceiling))[1]
    # Smoothing lets an age draw on the pairs of those beside it.
    worth = 1 / (fit.matrix**2 @ (1 / pairs[fit.known]))
    too_few = np.maximum(worth, pairs[fit.known]) < FEWEST_FOR_A_BAND
    low[too_few] = high[too_few] = np.nan
    rise = None
    if (step := rise_weights(low)) is not None:
        deviations, _ = draws([part @ step for part in cells], step.T @ fit.matrix)
        rise = rise_band(error @ step, deviations)
    error, low, high, lasting = map(fit.spread, (error, low, high, lasting))
    return Estimate(Curve(error, low, high, pairs, rise), lasting)


def smoothed_means(losses: Sequence[np.ndarray], possible: Sequence[np.ndarray]) -> np.ndarray:
    """The curve of `estimate_curve`, without its band."""
    fit = _fit(list(map(_reduce, losses, possible)))
    return fit.spread(fit.values)


def raw_curve(
    losses: Sequence[np.ndarray], seed: int, resamples: int = 2000, ceiling: float = np.inf
) -> Curve:
    """The plain mean of the pairs at each age."""
    curve = summarise(losses, seed, resamples, ceiling)
    blank = np.where(curve.samples < PAIRS_FOR_A_RAW_BAND * len(losses), np.nan, 0)
    return replace(curve, low=curve.low + blank, high=curve.high + blank)


def _reduce(losses: np.ndarray, possible: np.ndarray) -> _Video:
    known = ~np.isnan(losses)
    starts, pairs, filled = cell_starts(known), known.sum(axis=1), np.where(known, losses, 0)
    means = filled.sum(axis=1) / np.maximum(pairs, 1)
    squares = np.sum((filled - means[:, None]) ** 2, axis=1, where=known)
    sums, counts = (np.add.reduceat(part, starts, 1, float).T for part in (filled, known))
    return _Video(np.maximum(possible, pairs), pairs, means, squares, sums, counts)


def _fit(videos: Sequence[_Video]) -> _Fit:
    known = np.any([video.pairs for video in videos], axis=0)
    possible, pairs, means, squares = (
        np.array([getattr(video, name)[known] for video in videos])
        for name in ("possible", "pairs", "means", "squares")
    )
    shares = possible * (pairs > 0) / np.sum(possible * (pairs > 0), axis=0)
    ages, mean = np.flatnonzero(known) + 1.0, np.sum(shares * means, axis=0)
    worth = 1 / np.sum(shares**2 / np.maximum(pairs, 1), axis=0)

    # All ages share most of the scene's variation, so they are less jagged than their pairs' spread
    # allows. Anything more jagged than that is the curve's own.
    variance = pooled_variance(squares.sum(axis=0), np.maximum(pairs - 1, 0).sum(axis=0))
    shape = (1 if variance is None else variance) / worth
    noise = shape * min(rough_noise(ages, mean, shape), np.inf if variance is None else 1)
    matrix = smoother(ages, mean, worth, noise)
    return _Fit(known, shares, mean, matrix, matrix @ mean, noise)


def _residuals(video: _Video) -> np.ndarray:
    """(cells, ages): each cell's part in the error of the video's means."""
    fit = _fit([video])
    centre = np.nan_to_num(fit.spread(fit.values))
    return (video.cell_sums - video.cell_pairs * centre) / np.maximum(video.pairs, 1)


def judge(estimate: Estimate, tolerance: float) -> Verdict:
    curve = estimate.curve
    if curve.samples.min() < FEWEST_PAIRS:
        return "more"
    width = curve.high - curve.low
    if width.max() < tolerance:
        return "met"
    hopeless = (estimate.lasting >= MOSTLY) & (estimate.lasting * width > WELL_OVER * tolerance)
    # At one age that could be chance.
    return "too short" if np.mean(hopeless) >= 0.1 else "more"


def next_share(share: float, most: float) -> float:
    grown = Context(2, ROUND_CEILING).create_decimal(f"{share * GROWTH:.6g}")
    return min(float(grown), most)
