"""All that a replay knows of the footage: a way's losses and sizes, frame by frame."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipeline.replay.holes import fill_ages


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
    samples = np.isfinite(losses).sum(axis=1)
    means = np.nansum(losses, axis=1, dtype=float) / np.where(samples, samples, np.nan)
    return fill_ages(means) if samples.any() else means
