"""A study's stored ways of sending, as capacity planning takes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.curves.curve import Curve
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.study.modes import read_mode_costs, read_mode_curves
from pipeline.study.outputs import DATA

UPLINKS = (1e6, 1e7, 1e8)


class Carried(NamedTuple):
    """`uplink` is in bits a second and `every` in seconds. `mode` is None if no camera fits."""

    task: str
    target: float
    uplink: float
    cameras: int
    mode: str | None = None
    bytes: float | None = None
    every: float | None = None
    error: float | None = None


def read_ways(
    task: str, videos: Sequence[str] = (OVERALL,), data: Path = DATA
) -> dict[str, dict[str, MeasuredWay]]:
    """By video, then by mode, with the mean size of all videos. It reads only small tables."""
    curves, costs = read_mode_curves(task, data), read_mode_costs(task, data)
    return {
        video: {
            mode: MeasuredWay(
                task, video, mode, _measured(curves[mode], task, video), np.array([size])
            )
            for _, mode, size, *_ in costs
        }
        for video in videos
    }


def halfway(ways: Mapping[str, MeasuredWay]) -> float | None:
    """A round error halfway up the best curve, or None if it does not rise clearly."""
    if not (curves := [way.curve for way in ways.values()]):
        return None
    best, last = min(curves, key=lambda c: c.error[0]), min(c.error[-1] for c in curves)
    if last <= best.high[0]:
        return None
    rounded = (float(f"{(best.error[0] + last) / 2:.{digits}g}") for digits in (2, 3))
    return next((target for target in rounded if best.error[0] < target < last), None)


def what_links_carry(task: str, slot_seconds: float, data: Path = DATA) -> list[Carried]:
    """A first answer for each of `UPLINKS`, with this task alone and alike cameras."""
    curves = read_mode_curves(task, data).values()
    if any(np.isnan(videos[OVERALL].error[0]) for videos in curves):
        return []
    ways = read_ways(task, data=data)
    if (target := halfway(ways[OVERALL])) is None:
        return []
    rows = []
    for uplink in UPLINKS:
        planner = Planner({task: ways}, Link(uplink, slot_seconds))
        row = Carried(task, target, uplink, planner.cameras({task: target}))
        if row.cameras:
            (lane,) = planner.plan(row.cameras, {task: target})
            (way,) = lane.cameras
            every, error = lane.period * slot_seconds, lane.error(way.curve.error, planner.link)
            row = Carried(*row[:4], way.mode, float(way.sizes.mean()), every, error)
        rows.append(row)
    return rows


def _measured(curves: Mapping[str, Curve], task: str, video: str) -> Curve:
    """Up to the first age that has no pair of frames."""
    if video not in curves or np.isnan(curves[video].error[0]):
        raise InputError(
            f"{task} has no curve for the video {video!r}; choose from "
            + ", ".join(name for name, curve in curves.items() if np.isfinite(curve.error[0]))
        )
    curve = curves[video]
    ages = np.isfinite(curve.error).cumprod().sum()
    return Curve(curve.error[:ages], curve.low[:ages], curve.high[:ages], curve.samples[:ages])
