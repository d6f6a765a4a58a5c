"""A camera's flow: how an object moves and grows at each place of the picture.

An object at x with the pace p moves as dx/dt = p·v(x), and the logarithms of its sides change at
p·g(x). Each of these maps is fitted to the tracks from coarse to fine: a level smooths what the
coarser ones left unexplained, and counts for little where few objects have passed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from pipeline.boxes.tracking import BoxTracks
from pipeline.curves.compiled import cached_kernel

# The channels of a field: v, g, the logarithms of the usual sides, the usual pace, and the
# length of the mean heading, which is 1 where all objects go the same way.
VELOCITY, GROWTH, SIDES, PACE, ORDER = slice(0, 2), slice(2, 4), slice(4, 6), 6, 7
CHANNELS = 8
MOST_CELLS = 96  # along a side
_LONGEST_BASELINE = 12  # links over which a slow object's velocity is measured
_FASTEST_PACE = 4.0


class Steps(NamedTuple):
    """Short stretches of tracks. Each array has a row for each."""

    frame: np.ndarray
    track: np.ndarray
    place: np.ndarray  # (steps, 2) of its middle
    velocity: np.ndarray  # (steps, 2)
    growth: np.ndarray  # (steps, 2) of the logarithms of the sides, in a frame
    sides: np.ndarray  # (steps, 2) logarithms
    is_whole: np.ndarray  # whether the frame's edge cuts neither end

    @classmethod
    def of(cls, corners: np.ndarray, tracks: BoxTracks) -> Self:
        sides = np.log(np.maximum(corners[:, 2:] - corners[:, :2], 1e-6))
        centres, rows = (corners[:, :2] + corners[:, 2:]) / 2, np.arange(len(corners))
        last = np.flatnonzero(tracks.length >= 2)
        first, enough = tracks.previous[last], np.exp(sides[last].mean(axis=1)) / 2
        for links in range(1, _LONGEST_BASELINE):
            distance = np.hypot(*(tracks.travelled[last] - tracks.travelled[first]).T)
            goes_on = (distance < enough) & (tracks.length[last] > links)
            first = np.where(goes_on, tracks.previous[first], first)
        origin = np.where(tracks.length > 1, tracks.previous, rows)
        while (origin != origin[origin]).any():
            origin = origin[origin]
        frames = (tracks.frame[last] - tracks.frame[first])[:, None]
        return cls(
            tracks.frame[last],
            np.unique(origin[last], return_inverse=True)[1],
            (centres[first] + centres[last]) / 2,
            (tracks.travelled[last] - tracks.travelled[first]) / frames,
            (sides[last] - sides[first]) / frames,
            (sides[last] + sides[first]) / 2,
            ~(tracks.is_cut[first] | tracks.is_cut[last]),
        )

    def where(self, kept: np.ndarray) -> "Steps":
        return Steps(*(column[kept] for column in self))


@dataclass(frozen=True)
class Field:
    values: np.ndarray  # (rows, columns, CHANNELS)
    grid: np.ndarray  # the x and y of the first cell's centre, and the side of a cell

    @classmethod
    def fit(cls, steps: Steps) -> Self:
        if not len(steps.frame):
            return cls(np.zeros((2, 2, CHANNELS)), np.array([0.0, 0.0, 1.0]))
        size = math.exp(np.median(steps.sides))
        low, high = steps.place.min(axis=0) - size, steps.place.max(axis=0) + size
        cell = max(size / 4, (high - low).max() / (MOST_CELLS - 2))
        smoother = _Smoother((steps.place - low) / cell, (high - low) / cell, size / cell)

        # Weighing by distance lets each passing object count once, and a parked one not at all.
        speed = np.hypot(*steps.velocity.T)
        weight = np.minimum(speed, size) / cell
        heading, _ = smoother.fit(steps.velocity / np.maximum(speed, 1e-9)[:, None], weight)
        velocity, fitted = smoother.fit(steps.velocity, weight)
        # Without each track's own pace, a jam at one time does not read as a slow place.
        tracks = steps.track
        along = np.bincount(tracks, (steps.velocity * fitted).sum(axis=1))
        pace = (along / np.maximum(np.bincount(tracks, (fitted**2).sum(axis=1)), 1e-12))[tracks]
        follows, pace = pace > 0.1, np.maximum(pace, 0.1)[:, None]
        for _ in range(2):
            misfit = np.hypot(*(steps.velocity / pace - fitted).T)
            trusted = weight * follows * _inliers(misfit / (np.hypot(*fitted.T) + 1e-9))
            velocity, fitted = smoother.fit(steps.velocity / pace, trusted)

        grown, whole = np.zeros_like(fitted), trusted * steps.is_whole
        for _ in range(2):
            misfit = np.hypot(*(steps.growth / pace - grown).T) / (np.hypot(*fitted.T) + 1e-9)
            growth, grown = smoother.fit(steps.growth / pace, whole * _inliers(size * misfit), 2)
        typical = math.log(size)
        sides, _ = smoother.fit(steps.sides - typical, weight * steps.is_whole, 2)

        # An update shows what is there at one moment, so the usual pace weighs by time.
        paces = (steps.velocity * fitted).sum(axis=1) / ((fitted**2).sum(axis=1) + 1e-12)
        paces, time = np.clip(paces, 0, _FASTEST_PACE)[:, None], np.full(len(speed), weight.mean())
        _, usual = smoother.fit(paces - 1, time)
        usual, _ = smoother.fit(paces - 1, time * _inliers(np.abs(paces - 1 - usual)[:, 0]))
        order = np.linalg.norm(heading, axis=2, keepdims=True)
        values = [velocity, growth, sides + typical, np.maximum(usual + 1, 0), order]
        return cls(np.concatenate(values, axis=2), np.array([*low, cell]))

    def at(self, places: np.ndarray) -> np.ndarray:
        """Give the (n, CHANNELS) values at (n, 2) places. Beyond the grid, its border goes on."""
        return _interpolate(self.values, (places - self.grid[:2]) / self.grid[2])

    def follow(self, places: np.ndarray, paces: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Give (n, times, 4): how far each object has moved, and the logarithms of its growth."""
        start, paces = (places - self.grid[:2]) / self.grid[2], np.minimum(paces, _FASTEST_PACE)
        return _follow(self.values, self.grid[2], start, paces, times, np.argsort(times))


def _inliers(misfit: np.ndarray) -> np.ndarray:
    """Give Cauchy's weights for relative misfits, on the scale of their median.

    The scale has a floor, or exact tracks would have their ends, which fit least, thrown out.
    """
    return 1 / (1 + (misfit / max(2 * np.median(misfit), 0.05)) ** 2)


class _Smoother:
    """Fits smooth maps to values at fixed places. Lengths are in cells."""

    def __init__(self, places: np.ndarray, extent: np.ndarray, size: float) -> None:
        columns, rows = np.ceil(extent).astype(int) + 1
        # The (places, cells) matrix that reads a map bilinearly, as `Field.at` does.
        corners = np.floor(places)[:, None] + [(0, 0), (1, 0), (0, 1), (1, 1)]
        shares = (1 - np.abs(corners - places[:, None])).prod(axis=2).ravel()
        cells = np.repeat(np.arange(len(places)), 4), (corners @ (1, columns)).astype(int).ravel()
        self._read = csr_array((shares, cells), (len(places), rows * columns))
        self._shape = rows, columns
        self._widths = [max(rows, columns) / 2]
        while self._widths[-1] > max(size / 2, 1.4):
            self._widths.append(self._widths[-1] / 2)
        self._blurs = [[_blur(length, width) for length in self._shape] for width in self._widths]

    def fit(
        self, values: np.ndarray, weight: np.ndarray, coarser: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the (rows, columns, k) map of (n, k) values, and its values at their places."""
        gather = self._read.T.multiply(weight).tocsr()
        mass, mixed, sums = gather.sum(axis=1), gather @ self._read, gather @ values
        fitted = np.zeros_like(sums)
        levels = max(len(self._widths) - coarser, 1)
        for width, (down, across) in zip(self._widths[:levels], self._blurs, strict=False):
            # One object that passes straight through leaves a mass of 2.5 widths.
            total = down @ mass.reshape(self._shape) @ across + width
            for _ in range(2):
                rest = (sums - mixed @ fitted).T.reshape(-1, *self._shape)
                fitted += (down @ rest @ across / total).reshape(len(rest), -1).T
        return fitted.reshape(*self._shape, -1), self._read @ fitted


def _blur(length: int, width: float) -> np.ndarray:
    offsets = (np.arange(length) - np.arange(length)[:, None]) / width
    return np.exp(-np.minimum(offsets**2 / 2, 50))


@cached_kernel
def _read(values: np.ndarray, x: float, y: float, channel: int) -> float:
    x, y = min(max(x, 0.0), values.shape[1] - 1.001), min(max(y, 0.0), values.shape[0] - 1.001)
    column, row = int(x), int(y)
    right, down = x - column, y - row
    above = values[row, column, channel]
    below = values[row + 1, column, channel]
    above += right * (values[row, column + 1, channel] - above)
    below += right * (values[row + 1, column + 1, channel] - below)
    return (1 - down) * above + down * below


@cached_kernel
def _interpolate(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    found = np.empty((len(places), values.shape[2]))
    for at in range(len(places)):
        for channel in range(values.shape[2]):
            found[at, channel] = _read(values, places[at, 0], places[at, 1], channel)
    return found


@cached_kernel
def _follow(
    values: np.ndarray,
    cell: float,
    starts: np.ndarray,
    paces: np.ndarray,
    times: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """Apply the midpoint rule, in steps of two cells that do not depend on `times`."""
    moved, state, rate = np.zeros((len(starts), len(times), 4)), np.zeros(4), np.zeros(4)
    for at in range(len(starts)):
        state[:] = rate[:] = 0.0
        began, span = 0.0, 0.0
        for column in order:
            while began + span < paces[at] * times[column]:
                for channel in range(4):
                    state[channel] += span * rate[channel]
                began += span
                x, y = starts[at, 0] + state[0] / cell, starts[at, 1] + state[1] / cell
                vx, vy = _read(values, x, y, 0) / cell, _read(values, x, y, 1) / cell
                span = 2 / max(math.hypot(vx, vy), 0.1)
                for channel in range(4):
                    rate[channel] = _read(values, x + vx * span / 2, y + vy * span / 2, channel)
                if not (-2 < x < values.shape[1] + 1 and -2 < y < values.shape[0] + 1):
                    span, rate[2], rate[3] = np.inf, 0.0, 0.0  # Off the grid it goes straight on.
            for channel in range(4):
                rest = paces[at] * times[column] - began
                moved[at, column, channel] = state[channel] + rest * rate[channel]
    return moved
