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

    @cached_property
    def samples(self) -> np.ndarray:
        return np.isfinite(self.losses).sum(axis=1)

    @cached_property
    def curve(self) -> np.ndarray:
        return _mean_by_age(self.losses)

    @cached_property
    def busy_curve(self) -> np.ndarray:
        """NaN if no busy frame has a loss."""
        return _mean_by_age(self.losses[:, [] if self.busy is None else self.busy])

    @cached_property
    def by_frame(self) -> np.ndarray:
        """The losses as (frames, ages), which is how the kernel reads them."""
        return np.ascontiguousarray(self.losses.T, np.float32)


def _mean_by_age(losses: np.ndarray) -> np.ndarray:
    samples = np.isfinite(losses).sum(axis=1)
    means = np.nansum(losses, axis=1, dtype=float) / np.where(samples, samples, np.nan)
    return fill_ages(means) if samples.any() else means
