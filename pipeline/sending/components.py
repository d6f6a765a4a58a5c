"""The feature in a few principal components, coarsely rounded, and only near the prompts.

An array is a vector of channels at each cell. The stream holds the mean vector of the cells far
from every box and of those near one, the near cells' first principal components, and each near
cell's coefficients. Everything is fitted to the one update and sent with it, so there is no
training, and a dropped update spoils no other.
"""

import lzma
import math
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.sending.base import Way
from pipeline.settings.training import check_whole

_FILTERS = [{"id": lzma.FILTER_LZMA1, "lc": 0, "pb": 0}]
# The steps of a mean and of a component, as shares of the coefficients' step.
MEAN_STEP, BASIS_STEP = 0.25, 0.35
MAX_CHANNELS = 4096


@dataclass
class Components(Way):
    """The array with the most channels keeps `components`, and the others the same share of theirs.
    `step` is in standard deviations. The `grid_` pair serves where no boxes prompt."""

    components: int
    step: float
    grid_components: int
    grid_step: float
    margin: int  # cells around a box

    sends = "feature"
    needs_floats = True

    def __post_init__(self) -> None:
        for name, least in {"components": 1, "grid_components": 1, "margin": 0}.items():
            check_whole(name, getattr(self, name), least, MAX_CHANNELS)
        for name in ("step", "grid_step"):
            if type(step := getattr(self, name)) not in (int, float) or not 0 < step <= 8:
                raise InputError(f"{name} must be above 0 and at most 8, not {step!r}")

    def compress(self, value: list[np.ndarray]) -> bytes:
        step = self.grid_step if self.prompts is None else self.step
        scales, levels = [], []
        for array in value:
            near, count = self._layout(array.shape)
            cells = array.reshape(-1, near.size).astype(float)
            means = np.array([cells[:, part].sum(1) / max(part.sum(), 1) for part in (~near, near)])
            spread = math.sqrt(cells.var(axis=1).mean())
            means, mean_step = _rounded(means, MEAN_STEP * step * spread)
            centred = cells[:, near] - mean_step * means[1][:, None]
            vectors = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :count].T
            basis, basis_step = _rounded(vectors, BASIS_STEP * step / math.sqrt(len(cells)))
            # Against the rounded basis, which is the one that the receiver has.
            fitted = np.linalg.pinv(basis_step * basis.T) @ centred
            coefficients, unit = _rounded(fitted, step * spread)
            scales += [mean_step, unit * basis_step]
            levels += [part.ravel() for part in (means, basis, coefficients)]
        plain = np.concatenate(levels).astype(np.int8).tobytes()
        packed = lzma.compress(plain, lzma.FORMAT_RAW, filters=_FILTERS)
        return np.array(scales, "<f4").tobytes() + packed

    def decompress(self, stream: bytes) -> list[np.ndarray]:
        scales = np.frombuffer(stream, "<f4", 2 * len(self.shapes)).reshape(-1, 2)
        plain = lzma.decompress(stream[scales.nbytes :], lzma.FORMAT_RAW, filters=_FILTERS)
        rest = np.frombuffer(plain, np.int8).astype(np.float32)
        arrays = []
        for shape, (mean_step, unit) in zip(self.shapes, scales, strict=True):
            near, count = self._layout(shape)
            channels = _channels(shape)
            ends = np.cumsum([2 * channels, count * channels, count * near.sum()])
            means, basis, coefficients, rest = np.split(rest, ends)
            cells = mean_step * means.reshape(2, channels).T[:, near.astype(int)]
            basis = unit * basis.reshape(count, channels).T
            cells[:, near] += basis @ coefficients.reshape(count, near.sum())
            arrays.append(cells.reshape(shape))
        return arrays

    def _layout(self, shape: tuple[int, ...]) -> tuple[np.ndarray, int]:
        """Flag the cells that are near a box, and count the components that are sent."""
        near = np.ones(math.prod(shape) // _channels(shape), bool)
        if self.prompts is not None and len(shape) == 3:
            near[:] = False
            for box in self.prompts * np.tile(shape[:0:-1], 2):
                left, top = np.floor(box[:2] - self.margin).clip(0).astype(int)
                right, bottom = np.ceil(box[2:] + self.margin).clip(0).astype(int)
                near.reshape(shape[1:])[top:bottom, left:right] = True
        if (widest := max(map(_channels, self.shapes))) > MAX_CHANNELS:
            raise InputError(
                f"an array has {widest:,} channels, over the limit of {MAX_CHANNELS:,}"
            )
        most = min(self.grid_components if self.prompts is None else self.components, widest)
        return near, min(math.ceil(most * _channels(shape) / widest), int(near.sum()))


def _channels(shape: tuple[int, ...]) -> int:
    return shape[0] if len(shape) > 1 else 1


def _rounded(values: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    """Give the values in whole steps, and the step, widened until a byte holds the largest."""
    step = float(np.float32(max(step, np.abs(values).max(initial=0) / 127))) or 1.0
    return np.rint(values / step), step
