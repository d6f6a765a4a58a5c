"""Where a flow takes boxes, and what the edges of the picture do to them."""

from typing import NamedTuple

import numpy as np

from pipeline.boxes.frames import FrameBoxes
from pipeline.boxes.tracking import BoxTracks
from pipeline.curves.compiled import cached_kernel
from pipeline.receivers.field import ORDER, PACE, SIDES, VELOCITY, Field

_OUTWARD = np.array([-1.0, -1.0, 1.0, 1.0])
_LEAST_VISIBLE = 0.2  # of a box that is leaving
_MOST_GROWTH = 3.0  # of the logarithm of a side


class Style(NamedTuple):
    follow: float  # 1 goes along the flow, and 0 straight on
    own: float  # 1 goes at the object's own velocity, and 0 at the usual one of its place


def move_boxes(
    field: Field,
    edges: np.ndarray,
    needs: str,
    boxes: np.ndarray,
    velocities: np.ndarray | None,
    style: Style,
    times: np.ndarray,
) -> np.ndarray:
    """Give the (times, n, 4) boxes. Unless they are a mask's, they end at the edges, or are NaN."""
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    here = field.at(centres)
    flow, usual = here[:, VELOCITY], here[:, VELOCITY] * here[:, PACE, None]
    velocity, follows = usual, np.full(len(boxes), style.follow)
    if velocities is not None and style.own:
        own = np.where(np.isnan(velocities), usual, velocities)
        # An object that stands or goes its own way is no guide to the usual, nor the usual to it.
        alike = _agreement(own, usual) * np.minimum(_length(own) / (0.5 * _length(usual)), 1)
        velocity = own + ((1 - style.own) * alike)[:, None] * (usual - own)
        follows *= _agreement(velocity, flow) * np.clip(4 * here[:, ORDER] - 2.4, 0, 1)
    paces = np.maximum((velocity * flow).sum(axis=1), 0) / _length(flow) ** 2
    followed = field.follow(centres, paces * (follows > 0), times)
    usual_sides = np.exp(here[:, SIDES])
    return _place(boxes, followed, follows, velocity, times, usual_sides, edges, needs == "boxes")


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(*vectors.T) + 1e-9


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Give 1 for directions within 25 degrees of each other, falling to 0 at 45."""
    cosines = (first * second).sum(axis=1) / (_length(first) * _length(second))
    return np.clip(5 * cosines - 3.5, 0, 1)


@cached_kernel
def _place(
    boxes: np.ndarray,
    followed: np.ndarray,
    follows: np.ndarray,
    velocity: np.ndarray,
    times: np.ndarray,
    usual_sides: np.ndarray,
    edges: np.ndarray,
    cuts: bool,
) -> np.ndarray:
    moved = np.empty((len(times), len(boxes), 4))
    for at in range(len(boxes)):
        for column, time in enumerate(times):
            is_gone = False
            for axis in range(2):
                low, high, share = boxes[at, axis], boxes[at, axis + 2], follows[at]
                side, first, last = high - low, edges[axis], edges[axis + 2]
                shift = share * followed[at, column, axis] + (1 - share) * time * velocity[at, axis]
                growth = min(share * followed[at, column, axis + 2], _MOST_GROWTH)
                wider = side * (np.exp(growth) - 1) / 2
                start, stop = low + shift - wider, high + shift + wider
                # More of an object that is entering comes into view, up to the usual size.
                missing = max(usual_sides[at, axis] - side, 0.0)
                if low <= first + 0.05 * side + 0.5:
                    start -= min(missing, max(start - low, 0.0))
                if high >= last - 0.05 * side - 0.5:
                    stop += min(missing, max(high - stop, 0.0))
                if cuts:
                    whole = stop - start
                    start, stop = max(start, min(first, low)), min(stop, max(last, high))
                    is_gone |= stop - start < _LEAST_VISIBLE * whole
                moved[column, at, axis], moved[column, at, axis + 2] = start, stop
            if is_gone:
                moved[column, at] = np.nan
    return moved


def edges_of(boxes: FrameBoxes, tracks: BoxTracks, height: int, width: int) -> np.ndarray:
    """Give the left, top, right and bottom of the picture.

    A file of boxes does not state them. There a side is as far as the boxes reach, if several
    tracks begin or end at it, and is infinite otherwise.
    """
    if height:
        return np.array([0.0, 0.0, width, height])
    reach = boxes.corners * _OUTWARD
    furthest = reach.max(axis=0, initial=-np.inf)
    is_last = np.ones(len(reach), bool)
    is_last[tracks.previous[tracks.previous >= 0]] = False
    is_inner = np.r_[False, boxes.known[:-2] & boxes.known[2:], False][tracks.frame]
    is_end = (is_last | (tracks.previous < 0)) & is_inner
    sides = np.tile(boxes.corners[:, 2:] - boxes.corners[:, :2], 2)
    ends = (reach > furthest - sides / 4)[is_end].sum(axis=0)
    return _OUTWARD * np.where(ends >= 2, furthest, np.inf)
