"""The size of an update that builds on the one before it, as a video frame does.

With d(g) the mean size of such an update g frames after the last, k that of a keyframe, and a
keyframe once K frames have passed since the last one, updates every g frames average

    d(g) + (k − d(g)) / ⌈K / g⌉.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class GapSizes:
    """One video's mean sizes in bytes. Gaps and the interval count extracted frames."""

    gaps: np.ndarray  # (gaps,), rising
    sizes: np.ndarray  # (gaps,), without the keyframes
    key_size: float  # of an update that is readable by itself
    key_interval: float  # infinite if only the first update is a keyframe

    def size(self, gap: ArrayLike) -> np.ndarray:
        """Interpolate d(g) in log g. Past the last measured gap it rises to k at twice that gap."""
        gaps = np.append(self.gaps, 2 * self.gaps[-1])
        sizes = np.append(self.sizes, max(self.key_size, self.sizes[-1]))
        return np.interp(np.log(np.maximum(gap, self.gaps[0])), np.log(gaps), sizes)

    def mean_size(self, gap: ArrayLike) -> np.ndarray:
        """Average the updates of a stream with this gap, its keyframes included."""
        size, updates = self.size(gap), np.ceil(np.divide(self.key_interval, gap) - 1e-9)
        return size + (self.key_size - size) / np.maximum(updates, 1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Give the kinds that a way's .npz stores for a video."""
        keyframes = np.array([self.key_size, self.key_interval], float)
        return {"gaps": self.gaps, "gap_bytes": self.sizes, "keyframes": keyframes}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        """Read those kinds back. A way with no memory has none."""
        if "gaps" not in arrays:
            return None
        return cls(arrays["gaps"], arrays["gap_bytes"], *arrays["keyframes"].tolist())
