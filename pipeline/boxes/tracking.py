"""Following boxes from frame to frame without track ids, as a camera can while it films.

At a few frames a second, a vehicle may move as far as the gap to the next one, so the nearest box
is often the wrong one. A link is therefore scored by the best explanation of its step:

    the box's own velocity, or that of the last object to pass this place,
    an equal step from some box of the frame before, or none at all.

Scores are log-likelihoods with heavy tails, and lengths are in the box's own size.
Everything about a frame depends only on that frame and earlier ones.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.boxes.blending import blend_steps
from pipeline.boxes.frames import FrameBoxes
from pipeline.curves.compiled import cached_kernel

LONGEST_GAP = 8  # frames between two known ones that are still linked
_REACH, _UNEXPLAINED_REACH = 7.0, 1.25  # sizes in one frame
_SURE = 3  # steps in a row that a track must have foreseen
_REMEMBERED = 512  # links
_LEAST_SCORE = -5.5


class BoxTracks(NamedTuple):
    """Each array has a row for each box."""

    previous: np.ndarray  # the row of the same object in the frame before, or -1
    length: np.ndarray  # how many links back it is taken to be the same object
    frame: np.ndarray
    travelled: np.ndarray  # (boxes, 2) pixels since the track began
    velocity: np.ndarray  # (boxes, 2) pixels a frame, or NaN
    is_cut: np.ndarray  # whether it touches the furthest that any box has reached


def track(boxes: FrameBoxes, unbroken: np.ndarray) -> BoxTracks:
    """Link the boxes. `unbroken` counts the frames before each one since a hole in time."""
    corners = np.ascontiguousarray(boxes.corners, float)
    frame = np.repeat(np.arange(len(boxes)), np.diff(boxes.offsets))
    sides = np.maximum(corners[:, 2:] - corners[:, :2], 1e-6)
    outward = corners * (-1, -1, 1, 1)
    cut = outward >= np.maximum.accumulate(outward) - 0.05 * np.tile(sides, 2)
    known = np.flatnonzero(boxes.known)
    gaps = np.diff(known, prepend=-LONGEST_GAP - 1)
    gaps[(gaps > LONGEST_GAP) | (gaps > unbroken[known])] = 0
    spans = np.c_[boxes.offsets[known], boxes.offsets[known + 1], gaps]
    # A row is the centre, the size, and the logarithms of the width and the height.
    shapes = np.c_[corners[:, :2] + sides / 2, np.sqrt(sides.prod(axis=1)), np.log(sides)]
    previous, length, steps, expected = _link(corners, shapes, cut, spans, frame)
    travelled, velocity = blend_steps(previous, length, steps, expected, shapes[:, 2].copy(), frame)
    return BoxTracks(previous, length, frame, travelled, velocity, cut.any(axis=1))


@cached_kernel
def _fit(dx: float, dy: float, ux: float, uy: float, size: float, slack: float) -> float:
    """Score the step (dx, dy), where (ux, uy) was expected. Speed varies more than lane."""
    length = math.hypot(ux, uy)
    cos, sin = (ux / length, uy / length) if length else (1.0, 0.0)
    along = ((dx - ux) * cos + (dy - uy) * sin) / size
    across = ((dy - uy) * cos - (dx - ux) * sin) / size
    loose = slack * (0.01 + (0.12 * length / size) ** 2)
    tight = slack * (0.01 + (0.04 * length / size) ** 2)
    misfit = along**2 / loose + across**2 / tight
    return -0.5 * math.log(loose * tight) - 3 * math.log1p(misfit / 4)


@cached_kernel
def _likeness(shapes: np.ndarray, cut: np.ndarray, old: int, new: int) -> float:
    change = 0.0
    for axis in range(2):
        squared = (shapes[new, 3 + axis] - shapes[old, 3 + axis]) ** 2
        is_cut = cut[old, axis] or cut[old, axis + 2] or cut[new, axis] or cut[new, axis + 2]
        change += min(squared, 0.03) if is_cut else squared
    return -2 * math.log1p(change / 0.08)


@cached_kernel
def _step(corners: np.ndarray, cut: np.ndarray, old: int, new: int, axis: int) -> float:
    """Give a box's step along one axis, from those of its sides that no edge cuts."""
    low = corners[new, axis] - corners[old, axis]
    high = corners[new, axis + 2] - corners[old, axis + 2]
    low_cut, high_cut = cut[old, axis] or cut[new, axis], cut[old, axis + 2] or cut[new, axis + 2]
    if low_cut == high_cut:
        return (low + high) / 2
    return high if low_cut else low


@cached_kernel
def _last_to_pass(
    shapes: np.ndarray, frame: np.ndarray, pace: np.ndarray, passed: np.ndarray, box: int
) -> int:
    """Find the remembered box that was most nearly in this one's lane, or give -1."""
    best, least = -1, 1.5
    for other in passed:
        if other < 0:
            continue
        dx, dy = shapes[box, 0] - shapes[other, 0], shapes[box, 1] - shapes[other, 1]
        size, speed = shapes[other, 2], math.hypot(pace[other, 0], pace[other, 1])
        along = (dx * pace[other, 0] + dy * pace[other, 1]) / max(speed, 1e-9)
        across = math.sqrt(max(dx**2 + dy**2 - along**2, 0))
        distance = across / size + abs(along) / (size + 6 * speed)
        distance += 0.02 * (frame[box] - frame[other])
        if distance < least:
            best, least = other, distance
    return best


@cached_kernel
def _link(
    corners: np.ndarray, shapes: np.ndarray, cut: np.ndarray, spans: np.ndarray, frame: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give each box's predecessor, its track's length, its step, and its place's velocity."""
    count = len(corners)
    previous, foreseen = np.full(count, -1), np.zeros(count, np.int64)
    steps, pace, expected = np.zeros((count, 2)), np.zeros((count, 2)), np.full((count, 2), np.nan)
    length, is_followed = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    passed, remembered = np.full(_REMEMBERED, -1), 0
    for now in range(len(spans)):
        start, stop, gap = spans[now, 0], spans[now, 1], spans[now, 2]
        links, costs = [], []
        before = spans[now - 1, 0] if gap else start
        for old in range(before, start):
            size, is_sure = shapes[old, 2], foreseen[old] >= _SURE
            for new in range(start, stop):
                if abs(shapes[new, 0] - shapes[old, 0]) > _REACH * size * gap:
                    continue
                dx, dy = _step(corners, cut, old, new, 0), _step(corners, cut, old, new, 1)
                distance = math.hypot(dx, dy)
                if distance > _REACH * size * gap:
                    continue
                score, run = -np.inf, 0
                if distance <= _UNEXPLAINED_REACH * size * math.sqrt(gap):
                    score = -3 * math.log1p((distance / size) ** 2 / 4) - (3 if is_sure else 1.5)
                if previous[old] >= 0:
                    own = _fit(dx, dy, gap * pace[old, 0], gap * pace[old, 1], size, 1.0)
                    own -= 0.5 * max(_SURE - foreseen[old], 0)
                    # A step that its track cannot explain starts another, as a link was wrong.
                    if own > max(score, _LEAST_SCORE):
                        score, run = own, foreseen[old] + 1
                if not is_sure and not np.isnan(expected[old, 0]):
                    usual = _fit(dx, dy, gap * expected[old, 0], gap * expected[old, 1], size, 2.0)
                    if usual - 0.5 > score:
                        score, run = usual - 0.5, max(run, 1)
                if not is_sure and spans[now - 1, 2]:
                    scale = gap / spans[now - 1, 2]
                    for first in range(spans[now - 2, 0], spans[now - 2, 1]):
                        ux = scale * (shapes[old, 0] - shapes[first, 0])
                        uy = scale * (shapes[old, 1] - shapes[first, 1])
                        if is_followed[first] or abs(dx - ux) + abs(dy - uy) > size:
                            continue
                        equal = _fit(dx, dy, ux, uy, size, 1.0) + _likeness(shapes, cut, first, old)
                        if equal - 1.5 > score:
                            score, run = equal - 1.5, max(run, 1)
                score += _likeness(shapes, cut, old, new)
                if score > _LEAST_SCORE:
                    links.append((old, new, run))
                    costs.append(-score)
        is_taken = np.zeros(start - before, np.bool_)
        for link in np.argsort(np.array(costs)):
            old, new, run = links[link]
            if is_taken[old - before] or previous[new] >= 0:
                continue
            is_taken[old - before] = True
            previous[new], foreseen[new], is_followed[old] = old, run, run >= _SURE
            goes_on = run > 1 or foreseen[old] >= _SURE
            length[new] = length[old] + 1 if goes_on else 1
            for axis in range(2):
                steps[new, axis] = _step(corners, cut, old, new, axis)
                weight = 0.6 if goes_on else 1.0
                pace[new, axis] = weight * steps[new, axis] / gap + (1 - weight) * pace[old, axis]
            if run >= _SURE:
                passed[remembered % _REMEMBERED], remembered = new, remembered + 1
        for new in range(start, stop):
            other = _last_to_pass(shapes, frame, pace, passed, new) if foreseen[new] < _SURE else -1
            if other >= 0:
                expected[new, 0], expected[new, 1] = pace[other, 0], pace[other, 1]
    return previous, length, steps, expected
