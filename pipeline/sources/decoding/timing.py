"""Holes and varying rates, found from the time of each frame.

A hole is a step that is over 1.5 times the usual one nearby, where the frames around it do not
make up the time. Short ones count only while they are rare. A camera that drops a frame every
second has a varying rate instead: with a break at each, no pair would be left at a large age.
"""

import math
from datetime import timedelta

import numpy as np

_LONG_HOLE = 4.5  # times the usual step
_FRAMES_PER_SHORT_HOLE = 1000
_FEW_SHORT_HOLES = 3
_MOST_REORDERED = 16  # frames, in H.264
_DELAYED = 2  # the first steps, in which an encoder's delay leaves a short gap in AVI
_BLOCK = 30  # steps over which a rate is taken
_EVEN = 1.15  # the most by which two blocks' rates differ


def frame_times(stamps: np.ndarray, fps: float) -> np.ndarray:
    """Find each frame's time from stamps in seconds, which may be NaN or in decoding order."""
    numbers, known = np.arange(len(stamps)), ~np.isnan(stamps)
    if len(np.unique(stamps[known])) < max(len(stamps) / 10, 2):  # as in a raw stream
        return numbers / fps
    times = np.interp(numbers, numbers[known], (stamps - numbers / fps)[known]) + numbers / fps
    steps = np.diff(times)
    restarts = np.flatnonzero(steps < -_MOST_REORDERED * np.median(abs(steps))) + 1
    return np.concatenate([np.sort(stretch) for stretch in np.split(times, restarts)])


def find_holes(times: np.ndarray) -> dict[int, float]:
    """For each frame that follows a hole, the seconds lost: NaN if the clock went back."""
    steps = np.diff(times)
    if not len(steps) or (steps.min() > 0 and steps.max() <= 1.5 * steps.min()):
        return {}
    usual, is_gap = _gaps(steps)
    is_short = is_gap & (steps < _LONG_HOLE * usual)
    if is_short.sum() > max(_FEW_SHORT_HOLES, len(steps) / _FRAMES_PER_SHORT_HOLE):
        is_gap &= ~is_short
    lost = np.where(steps < 0, math.nan, steps - usual)
    return {int(at) + 1: float(lost[at]) for at in np.flatnonzero(is_gap | (steps < 0))}


def mean_rate(times: np.ndarray) -> float | None:
    """Return the mean number of frames a second, leaving out the holes."""
    steps = np.delete(np.diff(times), [frame - 1 for frame in find_holes(times)])
    steps = steps[_DELAYED:] if len(steps) > _BLOCK else steps
    return float(len(steps) / steps.sum()) if steps.sum() > 0 else None


def varying_rate(times: np.ndarray, used: slice = slice(None)) -> str | None:
    """How and where the rate varies, among these frames."""
    left_out = [*range(_DELAYED + 1), *find_holes(times)]
    frames = np.setdiff1d(np.arange(len(times))[used][1:], left_out)
    steps = times[frames] - times[frames - 1]
    if (size := min(_BLOCK, len(steps) // 2)) < 8 or steps.max() <= _EVEN * steps.min():
        return None
    blocks = steps[: len(steps) // size * size].reshape(-1, size).mean(axis=1).clip(1e-6)
    if blocks.max() > _EVEN * blocks.min():
        is_slowest, is_fastest = blocks > 0.99 * blocks.max(), blocks < 1.01 * blocks.min()
        return "from " + " to ".join(
            f"{1 / blocks[at]:.3g} a second at {place(times, frames[at * size] - 1)}"
            for at in (is_slowest.argmax(), is_fastest.argmax())
        )
    if len(late := frames[_gaps(steps)[1]]) > _FEW_SHORT_HOLES:
        return f"with {len(late):,} short gaps, the first at {place(times, late[0])}"
    return None


def place(times: np.ndarray, frame: int) -> str:
    """Where a player shows that frame, and its number for `videos.start`."""
    if not len(times):
        return f"frame {frame:,}"
    return f"{span(np.diff(times[: frame + 1]).clip(0).sum())} (frame {frame:,})"


def describe_holes(times: np.ndarray) -> dict[int, str]:
    played = np.diff(times).clip(0).cumsum()
    return {
        frame: f"the clock goes back at {span(played[frame - 1])} (before frame {frame:,})"
        if math.isnan(lost)
        else f"{span(lost)} is missing at {span(played[frame - 1] - lost)} (before frame {frame:,})"
        for frame, lost in find_holes(times).items()
    }


def span(seconds: float) -> str:
    if seconds >= 120:
        return str(timedelta(seconds=round(min(seconds, 1e9))))
    return f"{seconds:.2f} s" if 0 < seconds < 0.99 else f"{seconds:.1f} s"


def _gaps(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usual step at each, and whether time is lost there."""
    from scipy.ndimage import median_filter, minimum_filter1d

    # Frames that were stamped as they arrived come in bursts, where the median is next to nothing.
    overall = steps.clip(0, np.quantile(steps, 0.9, method="lower")).mean()
    # As one row: SciPy's filter for a single dimension is wrong on fewer than eight values.
    usual = np.maximum(median_filter(steps[None], (1, 15), mode="mirror")[0], overall)
    # A frame can be stamped late but not early, so the least delay on each side is the true one.
    delay = np.concatenate([[0], np.where(steps < 0, 0, steps - usual).cumsum()])
    before, after = (minimum_filter1d(delay, 9, mode="nearest", origin=at) for at in (4, -4))
    is_gap = (steps > 1.501 * usual) & (after[1:] - before[:-1] > usual / 2)
    is_gap[:_DELAYED] &= (steps >= _LONG_HOLE * usual)[:_DELAYED]
    return usual, is_gap
