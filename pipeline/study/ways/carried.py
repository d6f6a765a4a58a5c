"""A first answer to how many cameras some common links carry, for the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.evaluation.records import OVERALL
from pipeline.study.outputs import DATA
from pipeline.study.ways.stored import read_way_curves, read_ways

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
    curves = read_way_curves(task, data).values()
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
            every, error = lane.period * slot_seconds, lane.error(way, planner.link)
            row = Carried(*row[:4], way.mode, float(way.sizes.mean()), every, error)
        rows.append(row)
    return rows
