"""Linking a teacher's boxes over time, to tell which of them can be trusted.

At a few frames a second a car moves further than its length, so boxes are linked by predicted
position, size and colour, not by overlap. A link costs half the sum of its squared errors, each
in units of its spread. Distances are in sides, the square root of a box's area.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from pipeline.boxes.matching import box_area

_PLACE_SPREAD, _PLACE_SPREAD_PER_SPEED, _BLIND_SPREAD = 0.2, 0.15, 1.5
_SIZE_SPREAD = 0.2  # of the logarithm of width and of height
_COLOUR_SPREAD = 12.0  # out of 255
_MOST_COST = 9.0
_MOST_MISSED = 2
_LATER_PASSES, _NEIGHBOURS_IN_FLOW = 2, 7

_LEAST_LENGTH = 5
_LEAST_PASSAGE = 0.6  # sides: further than a tree sways
_NEIGHBOURS_IN_TIME = 4  # on each side
_SIZE_TOLERANCE = np.log(1.2)
_NEIGHBOURS_IN_PLACE = 150
_SMALL, _LARGE = 0.5, 1.6  # times the usual area at that place


@dataclass(frozen=True)
class Tracks:
    """One row for each box, in the order of the frames."""

    boxes: np.ndarray  # (n, 4)
    frame: np.ndarray
    track: np.ndarray

    @classmethod
    def join(cls, runs: Sequence["Tracks"]) -> "Tracks":
        """A track's number is that of its first row, which keeps those of each run apart."""
        firsts = np.cumsum([0, *(len(run.boxes) for run in runs[:-1])])
        return cls(
            np.concatenate([run.boxes for run in runs]),
            np.concatenate([run.frame for run in runs]),
            np.concatenate([run.track + first for run, first in zip(runs, firsts, strict=True)]),
        )

    def rows(self) -> list[np.ndarray]:
        """List the row numbers of each track."""
        order = np.argsort(self.track, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.track[order])) + 1) if len(order) else []


def centres(boxes: np.ndarray) -> np.ndarray:
    return (boxes[..., :2] + boxes[..., 2:4]) / 2


def sides(boxes: np.ndarray) -> np.ndarray:
    return np.sqrt(box_area(boxes))


def link(boxes: Sequence[np.ndarray], colours: Sequence[np.ndarray]) -> Tracks:
    """`boxes` has (n, 4) for each frame, and `colours` (n, k) that describe them.

    A new track has no velocity to predict by. The first pass therefore loses fast vehicles in
    dense traffic, and in later ones a new track starts with the velocity of the traffic around it.
    """
    every, colour = np.concatenate(boxes).astype(float), np.concatenate(colours).astype(float)
    frame = np.repeat(np.arange(len(boxes)), [len(found) for found in boxes])
    tracks = _link(every, frame, colour, np.zeros((len(every), 2)))
    for _ in range(_LATER_PASSES):
        tracks = _link(every, frame, colour, _flow(tracks))
    return tracks


def _link(every: np.ndarray, frame: np.ndarray, colour: np.ndarray, flow: np.ndarray) -> Tracks:
    centre, side, shape = centres(every), sides(every), _log_shapes(every)
    track, velocity = np.arange(len(every)), flow.copy()
    ends = np.empty(0, int)
    for now in np.unique(frame):
        new = np.arange(*np.searchsorted(frame, [now, now + 1]))
        known, waited = track[ends] != ends, now - frame[ends]
        alive = waited <= 1 + _MOST_MISSED * known
        ends, known, waited = ends[alive], known[alive], waited[alive]
        travel = velocity[ends] * waited[:, None]
        speed = np.hypot(*travel.T) / side[ends]
        spread = _PLACE_SPREAD + _PLACE_SPREAD_PER_SPEED * speed
        spread = np.where(known, spread, np.where(speed > 0, 2 * spread, _BLIND_SPREAD))[:, None]
        miss = np.linalg.norm((centre[ends] + travel)[:, None] - centre[new], axis=2)
        cost = (
            (miss / (side[ends, None] * spread)) ** 2
            + (((shape[ends, None] - shape[new]) / _SIZE_SPREAD) ** 2).sum(2)
            + (((colour[ends, None] - colour[new]) / _COLOUR_SPREAD) ** 2).mean(2)
        ) / 2 + 2 * np.log(spread / _PLACE_SPREAD)  # A vague prediction yields to a sharp one.
        rows, columns = linear_sum_assignment(np.minimum(cost, _MOST_COST))
        kept = cost[rows, columns] < _MOST_COST
        rows, after = rows[kept], new[columns[kept]]
        before = ends[rows]
        step = (centre[after] - centre[before]) / waited[rows, None]
        velocity[after] = np.where(known[rows, None], (step + velocity[before]) / 2, step)
        track[after] = track[before]
        ends = np.concatenate([np.setdiff1d(ends, before), new])
    return Tracks(every, frame, track)


def _flow(tracks: Tracks) -> np.ndarray:
    """Give each box the median step of the lasting tracks that pass nearest to it."""
    centre, lasting = centres(tracks.boxes), [r for r in tracks.rows() if len(r) >= _LEAST_LENGTH]
    if not lasting:
        return np.zeros_like(centre)
    before = np.concatenate([rows[:-1] for rows in lasting])
    after = np.concatenate([rows[1:] for rows in lasting])
    steps = (centre[after] - centre[before]) / (tracks.frame[after] - tracks.frame[before])[:, None]
    return np.median(steps[_nearest(centre[before], centre, _NEIGHBOURS_IN_FLOW)], axis=1)


def _nearest(points: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    return KDTree(points).query(places, [*range(1, min(len(points), count) + 1)])[1]


def trusted(tracks: Tracks, size: tuple[int, int], must_move: bool) -> np.ndarray:
    """Flag each box that is one whole vehicle. `size` is the frame's width and height.

    It is if it lies clear of the frame's edge, and its track lasts and keeps its size. Pieces of
    a vehicle are too small for their place. Two vehicles in one box are too large for it, and so
    is a lorry, but only the lorry stays so for as long as it takes to pass.
    """
    boxes = tracks.boxes
    whole = (boxes[:, :2].min(1) > 1) & ((size - boxes[:, 2:]).min(1) > 1)
    steady, passage = np.zeros(len(boxes), bool), np.zeros(len(boxes))
    for every in tracks.rows():
        rows = every[whole[every]]
        if len(every) < _LEAST_LENGTH or len(rows) < _LEAST_LENGTH // 2 + 1:
            continue
        passage[rows] = np.hypot(*np.ptp(centres(boxes[every]), axis=0))
        if not must_move or passage[rows[0]] > _LEAST_PASSAGE * np.median(sides(boxes[rows])):
            steady[rows] = _keeps_size(_log_shapes(boxes[rows]))
    if not steady.any():
        return steady
    area, place = box_area(boxes[steady]), centres(boxes[steady])
    near = _nearest(place, place, _NEIGHBOURS_IN_PLACE)
    ratio = area / np.median(area[near], axis=1)
    passes = passage[steady] >= 0.8 * np.median(passage[steady])
    steady[steady] = (ratio > _SMALL) & ((ratio < _LARGE) | passes)
    return steady


def _log_shapes(boxes: np.ndarray) -> np.ndarray:
    return np.log(boxes[:, 2:4] - boxes[:, :2])


def _keeps_size(shapes: np.ndarray) -> np.ndarray:
    reach = _NEIGHBOURS_IN_TIME
    padded = np.pad(shapes, ((reach, reach), (0, 0)), "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)
    return (np.abs(shapes - np.median(around, axis=2)) < _SIZE_TOLERANCE).all(1)
