"""Congested traffic, by Newell's car-following model.

Each vehicle repeats the path of the one ahead, later by a delay and further back by its standing
distance. The delay is that distance over the wave speed, so every stop of the first vehicle runs
back through the lane as a stop-and-go wave. Distances are in view widths, with the view from 0
to 1; times are in frames.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

WAVE_SPEED = 0.002
LONGEST_CAR = 0.08
_LEADER_START = 1.2  # past the view
_WARM_UP = 700  # the leader's first move takes this long to reach the whole view
_LANE_LAG = 60
_EASING = np.hanning(31) / np.hanning(31).sum()


@dataclass(frozen=True)
class Trip:
    length: float
    first_frame: int
    front: np.ndarray  # for each frame from `first_frame` on


def draw_speeds(random: np.random.Generator, frames: int) -> np.ndarray:
    """The leader's speed in each frame: it stands, rolls on, and stands again."""
    needed = _WARM_UP + _LANE_LAG + frames + len(_EASING)
    speeds: list[float] = []
    while len(speeds) < needed:
        speeds += [0.0] * random.integers(90, 190)
        speeds += [0.0006 * 3 ** random.random()] * random.integers(120, 360)
    return np.convolve(speeds[:needed], _EASING, "valid")


def drive_lane(
    random: np.random.Generator, speeds: np.ndarray, mean_gap: float, frames: int
) -> Iterator[Trip]:
    """Every vehicle that reaches the view before the last frame, front to back."""
    lag, pace = random.integers(_LANE_LAG), random.uniform(0.7, 1.3)
    leader = _LEADER_START + pace * np.cumsum(speeds[lag:][: _WARM_UP + frames])
    swell_length, swell_phase = random.uniform(1.5, 3), random.random()
    behind = 0.0
    while behind < leader[-1]:
        is_truck = random.random() < 0.08
        length = random.uniform(0.1, 0.13) if is_truck else random.uniform(0.055, LONGEST_CAR)
        first, last = np.searchsorted(leader, [behind, behind + 1 + length])
        delay = round(behind / WAVE_SPEED)
        yield Trip(length, int(first) + delay - _WARM_UP, leader[first:last] - behind)
        swell = 1 + 0.8 * np.sin(2 * np.pi * (behind / swell_length + swell_phase))
        behind += length + 0.022 + swell * mean_gap * random.gamma(0.7, 1 / 0.7)
