"""Mean loss by age, with a 95% band from a studentised circular block bootstrap.

Each video is resampled within itself, in blocks long enough to keep its correlation. The band is
the mean less the bootstrap's quantiles of (mean* − mean) / stderr*, times the standard error, which
allows for skewed losses and for there being few blocks. Each resample also draws the error of the
mean over seeds.

The ages share most of the scene's variation, so the rise is known far better than their bands
suggest. It is the mean over the older ages less the youngest's error, and gets a band of its own
from the differences on the same frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.curves.curve import Curve

LEVEL = 0.95
FEWEST_FOR_A_BAND = 5  # samples at an age
MAX_CELLS = 1024  # a long video is first summed into this many runs of frames
MIN_SPARSE_CELLS = 12
MIN_BLOCKS, MAX_BLOCKS = 6, 32
BLOCK_MEMORIES = 10  # the block length aimed for, in correlation lengths
TRUSTED_MEMORIES = 40  # correlation lengths in all videos, below which coverage falls off
# A resample that misses every burst of a mostly zero loss has no spread at all, and would make the
# band endless. Its standard error is raised to this share of the observed one.
STDERR_FLOOR = 0.2


@dataclass(frozen=True)
class _Video:
    sums: np.ndarray  # (seeds, ages) total loss
    counts: np.ndarray  # (ages,) samples
    cells: np.ndarray  # (cells, ages) sums of the loss less its mean, averaged over seeds
    negative: bool


def summarise(
    losses: Sequence[np.ndarray], seed: int, resamples: int = 2000, ceiling: float = np.inf
) -> Curve:
    """The mean over all samples of all videos, with its band.

    Each video's array is (ages, time) or (seeds, ages, time), with NaN where there is no sample.
    The band stops at `ceiling`, and at 0 unless a loss is negative. Ages with no sample are NaN.
    """
    if resamples < 1:
        raise ValueError(f"resamples must be at least 1, not {resamples}")
    videos = _reduce_all(losses)
    samples = np.sum([video.counts for video in videos], axis=0)
    totals = np.sum([video.sums for video in videos], axis=0)
    cells, rng = [video.cells for video in videos], np.random.default_rng(seed)

    def draws(cells: Sequence[np.ndarray], totals: np.ndarray) -> np.ndarray:
        deviations, _ = resampled_errors(cells, rng, resamples)
        if (seeds := len(totals)) > 1:
            # Seeds are too few to resample, so their mean is given Student's distribution.
            stderr = totals.std(axis=0, ddof=1) / np.sqrt(seeds)
            deviations += rng.standard_t(seeds - 1, (resamples, 1)) * stderr
        return deviations

    error = totals.mean(axis=0) / np.where(samples > 0, samples, np.nan)
    floor = -np.inf if any(video.negative for video in videos) else 0.0
    divisor = np.where(samples >= FEWEST_FOR_A_BAND, samples, np.nan)
    low, high = band(error, draws(cells, totals), (floor, ceiling), divisor)
    if (step := rise_weights(low)) is None:
        return Curve(error, low, high, samples)
    step /= np.maximum(samples, 1)[:, None]
    deviations = draws([part @ step for part in cells], totals @ step)
    return Curve(error, low, high, samples, rise_band(totals.mean(axis=0) @ step, deviations))


def rise_weights(low: np.ndarray) -> np.ndarray | None:
    """The (ages, 1) matrix that takes a curve to its rise over the ages that have a band."""
    if len(banded := np.flatnonzero(np.isfinite(low))) < 2:
        return None
    step = np.zeros((len(low), 1))
    step[banded[0]], step[banded[1:]] = -1, 1 / (len(banded) - 1)
    return step


def rise_band(rise: np.ndarray, deviations: np.ndarray) -> tuple[float, float]:
    low, high = band(rise, deviations, (-np.inf, np.inf))
    return low.item(), high.item()


def resampled_errors(
    videos: Sequence[np.ndarray], rng: np.random.Generator, resamples: int
) -> tuple[np.ndarray, np.ndarray]:
    """(resamples, ages) draws of the error in the sum of all videos' (cells, ages) residuals, and
    its variance."""
    variance = np.zeros(videos[0].shape[1])
    shifts, variances = np.zeros((2, resamples, len(variance)))
    for cells in videos:
        variance += _resample_time(cells, rng, shifts, variances)
    np.maximum(variances, STDERR_FLOOR**2 * variance, out=variances)
    return _ratio(shifts, np.sqrt(variances)) * np.sqrt(variance), variance


def band(
    error: np.ndarray,
    deviations: np.ndarray,
    limits: tuple[float, float],
    divisor: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the band's low and high ends, from draws of `divisor` times the estimate's error."""
    lower, upper = np.quantile(deviations, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0) / divisor
    low = np.minimum(error, np.maximum(error - upper, limits[0]))
    return low, np.maximum(error, np.minimum(error - lower, limits[1]))


def cell_starts(known: np.ndarray) -> np.ndarray:
    """The first frame of each run that is summed, for (ages, frames) flags of the samples.

    Where most are holes, a run holds about one sample of each age. Empty runs between the samples
    would hide their correlation.
    """
    frames, counts = known.shape[1], known.sum(axis=1)
    if not counts.any() or 2 * counts.max() >= frames:
        count = min(frames, MAX_CELLS)
        return np.arange(count) * frames // max(count, 1)
    count = int(np.clip(np.median(counts), MIN_SPARSE_CELLS, MAX_CELLS))
    reached = np.cumsum(known.sum(axis=0))
    return np.unique(np.searchsorted(reached, np.arange(count) * reached[-1] // count, "right"))


def band_warnings(losses: Sequence[np.ndarray]) -> list[str]:
    """Warn if the losses, given as to `summarise`, change too slowly for their length."""
    typical = float(np.median(_span([video.cells for video in _reduce_all(losses)])))
    if typical >= TRUSTED_MEMORIES:
        return []
    return [
        f"the scored frames span only about {typical:.0f} times the errors' correlation length, "
        "so the band may be too narrow; use a longer recording"
    ]


def _span(videos: Sequence[np.ndarray]) -> np.ndarray:
    """How many correlation lengths these videos' cells are worth together, at each age.

    Their spans pool as Welch and Satterthwaite's degrees of freedom do, so that a steady video
    cannot vouch for one that carries all the variance.
    """
    usable = [cells for cells in videos if len(cells) > 1]
    if not usable:
        return np.zeros(1)
    memory = np.array([correlation_length(cells) for cells in usable])
    variance = np.array([np.sum(cells**2, axis=0) for cells in usable]) * (1 + 2 * memory)
    shares = _ratio(variance, variance.sum(axis=0))
    lengths = np.array([[len(cells)] for cells in usable])
    return 1 / np.maximum(np.sum(shares**2 * memory / lengths, axis=0), 1e-12)


def _reduce_all(losses: Sequence[np.ndarray]) -> list[_Video]:
    arrays = [array[None] if array.ndim == 2 else array for array in map(np.asarray, losses)]
    if len({array.shape[:-1] for array in arrays}) != 1 or arrays[0].ndim != 3:
        shapes = [array.shape for array in arrays]
        raise ValueError(f"expected ([seeds,] ages, time) arrays alike but for time, not {shapes}")
    return [_reduce(array) for array in arrays]


def _reduce(losses: np.ndarray) -> _Video:
    seeds, ages, frames = losses.shape
    holes = np.isnan(losses).any(axis=0)
    starts = cell_starts(~holes)
    sums, counts = np.zeros((seeds, ages)), np.zeros(ages, np.int64)
    cells = np.zeros((len(starts), ages))
    negative = False
    for age, missing in enumerate(holes):
        rows = losses[:, age].astype(np.float64)
        counts[age] = frames - np.count_nonzero(missing)
        if counts[age]:
            rows[:, missing] = 0
            sums[:, age] = rows.sum(axis=1)
            negative = negative or rows.min() < 0
            residuals = rows.mean(axis=0) - sums[:, age].mean() / counts[age]
            residuals[missing] = 0
            cells[:, age] = np.add.reduceat(residuals, starts)
    return _Video(sums, counts, cells, negative)


def _resample_time(
    cells: np.ndarray, rng: np.random.Generator, shifts: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The variance of one video's total loss.

    Adds each resample's change in that total to `shifts`, and its own variance to `variances`.
    """
    count = len(cells)
    if count < 2:
        return np.zeros(cells.shape[1])
    memory = correlation_length(cells)
    # One length for all ages, so that they share their resamples and the band is smooth.
    affordable = count / max(BLOCK_MEMORIES * memory.max(), 1)
    blocks = min(count, int(np.clip(affordable, MIN_BLOCKS, MAX_BLOCKS)))
    length = round(count / blocks)
    running = np.cumsum(np.concatenate([cells[-1:], cells, cells[: length - 1]]), axis=0)
    block_sums = running[length:] - running[:-length]

    # Blocks lose the correlation across their ends, and centring takes some variance too. Both are
    # put back as if the correlation decayed exponentially.
    whole, kept = _variance_kept(count, memory), _variance_kept(length, memory)
    variance = np.mean(block_sums**2, axis=0) * count / length
    variance *= whole / (kept - whole * length / count)
    draws = _ratio(block_sums, np.sqrt(np.mean(block_sums**2, axis=0))) * np.sqrt(variance / blocks)

    sums, squares = np.zeros((2, *shifts.shape))
    for starts in rng.integers(count, size=(blocks, len(shifts))):
        drawn = draws[starts]
        sums += drawn
        squares += drawn**2
    shifts += sums
    variances += np.maximum(blocks * squares - sums**2, 0) / (blocks - 1)
    return variance


def correlation_length(series: np.ndarray) -> np.ndarray:
    """Σ|k|·r(k) / Σr(k) for each centred column, over lags k until its correlation r dies out.

    That is the time constant when r decays exponentially. As in Geyer's initial positive sequence,
    r has died out at the first pair of lags whose sum is not positive.
    """
    count = len(series)
    spectrum = np.fft.rfft(series, 2 * count, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2]
    alive = np.logical_and.accumulate(covariance[0::2] + covariance[1::2] > 0, axis=0)
    weights = np.maximum(covariance, 0) * np.repeat(alive, 2, axis=0)
    weights[0] /= 2  # every other lag stands for k and −k
    lags = np.arange(len(weights))[:, None]
    return _ratio((lags * weights).sum(axis=0), weights.sum(axis=0))


def _variance_kept(length: int, memory: np.ndarray) -> np.ndarray:
    """The variance of a sum of `length` cells, as a share of its part in a far longer sum's."""
    span = length / np.maximum(memory, 1e-9)
    return 1 + np.expm1(-span) / span


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
