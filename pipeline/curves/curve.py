"""An estimate of error against age."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curve:
    """Arrays over ages 1..max_age: the mean loss, its 95% band, and how many frames it averages.

    The band is NaN at an age with too few frames to show their spread.
    """

    error: np.ndarray
    low: np.ndarray
    high: np.ndarray
    samples: np.ndarray
    # The band of the mean error over the older ages, less the error at the youngest.
    rise: tuple[float, float] | None = None

    @property
    def ages(self) -> np.ndarray:
        return np.arange(1, len(self.error) + 1)
