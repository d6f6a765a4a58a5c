"""All that a replay knows of the footage: a way's losses and sizes, frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class RecordedWay:
    """The frames of one way's videos, end to end."""

    losses: np.ndarray  # (ages, frames), with holes
    sizes: np.ndarray  # (frames,) bytes
    stride: int  # frames in a slot
    busy: np.ndarray | None = field(default=None, kw_only=True)  # (frames,) flags, if known
    # A sample's curve is estimated better than by the means of its losses. It then fills the holes.
    estimate: np.ndarray | None = field(default=None, kw_only=True)

    @cached_property
    def samples(self) -> np.ndarray:
        return np.isfinite(self.losses).sum(axis=1)

    @cached_property
    def curve(self) -> np.ndarray:
        if self.estimate is None:
            return _mean_by_age(self.losses)
        return np.take(self.estimate, np.arange(len(self.losses)), mode="clip")

    @cached_property
    def busy_curve(self) -> np.ndarray:
        """Give the curve of the busy frames, which is NaN if none of them has a loss."""
        busy = _mean_by_age(self.losses[:, [] if self.busy is None else self.busy])
        return busy + self.curve - _mean_by_age(self.losses)

    @cached_property
    def by_frame(self) -> np.ndarray:
        """Give the losses as (frames, ages), which is how the kernel reads them."""
        return np.ascontiguousarray(self.losses.T, np.float32)


def _mean_by_age(losses: np.ndarray) -> np.ndarray:
    return mean_curve(np.nansum(losses, axis=1, dtype=float), np.isfinite(losses).sum(axis=1))


def mean_curve(totals: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Give the mean at each age, filling the ages with no sample. It is NaN if none has one."""
    means = totals / np.where(samples, samples, np.nan)
    return fill_ages(means) if samples.any() else means


def loss_table(arrays: Mapping[str, np.ndarray], frames: int) -> np.ndarray:
    """Give a video's (ages, frames) losses, from its arrays as named in losses.npz."""
    if "targets" not in arrays:
        return arrays["losses"]
    losses = np.full((len(arrays["losses"]), frames), np.nan)
    losses[:, arrays["targets"]] = arrays["losses"]
    return losses


def fill_ages(curve: np.ndarray) -> np.ndarray:
    """Fill each age that has no value from the ages beside it. One age has to be known."""
    known = np.flatnonzero(~np.isnan(curve))
    return np.where(np.isnan(curve), np.interp(np.arange(len(curve)), known, curve[known]), curve)


def fill_holes(losses: np.ndarray) -> np.ndarray:
    """Fill the holes of (ages, frames) losses, keeping each age's mean and its uncertainty.

    A hole takes its age's mean. Alone, that would calm the series and narrow the band, so each
    known loss stands for the holes too: its distance from the mean grows by frames / known.
    """
    known = ~np.isnan(losses)
    if known.all():
        return losses
    counts = known.sum(axis=1)
    means = mean_curve(np.nansum(losses, axis=1), counts)[:, None]
    weights = losses.shape[1] / np.maximum(counts, 1)[:, None]
    return means + np.where(known, weights * (losses - means), 0)
