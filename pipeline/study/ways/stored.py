"""What a task's ways of sending leave in data/TASK/.

The files and their columns call a way a mode, as the scheduler does.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.study import outputs
from pipeline.study.outputs import DATA

WAY_COSTS = DATA / "modes.csv"
_KEYS = ("video", "mode")


class WayCost(NamedTuple):
    """A row of data/modes.csv."""

    task: str
    mode: str
    mean_bytes: float
    max_bytes: int
    fresh_error: float


@dataclass(frozen=True)
class StoredWay:
    curves: dict[str, Curve]  # by video, and "all"
    mean_bytes: float
    max_bytes: int
    fresh_error: float  # the mean loss at age 0, against the task's truth
    # By video: the kinds of losses.npz, and `bytes`, the size of each frame's update or NaN.
    arrays: dict[str, dict[str, np.ndarray]]

    def by_kind(self) -> dict[str, dict[str, np.ndarray]]:
        kinds = next(iter(self.arrays.values()))
        return {kind: {video: a[kind] for video, a in self.arrays.items()} for kind in kinds}


def write_ways(task: str, ways: Mapping[str, StoredWay]) -> None:
    folder = DATA / task
    outputs.write_curves(folder / "modes.csv", {name: w.curves for name, w in ways.items()}, _KEYS)
    costs = (
        WayCost(task, name, w.mean_bytes, w.max_bytes, w.fresh_error) for name, w in ways.items()
    )
    outputs.write_rows(folder / "mode_costs.csv", WayCost, costs)
    for name, way in ways.items():
        outputs.write_losses(folder / "modes" / f"{name}.npz", **way.by_kind())


def read_way_costs(task: str, data: Path = DATA) -> list[WayCost]:
    if (path := data / task / "mode_costs.csv").exists():
        return outputs.read_rows(path, WayCost)
    # An earlier release knew one way.
    summary = outputs.read_record(data / task / "summary.json")
    if not (cost := summary["feature_cost"]):
        return []
    needs = summary.get("needs", "masks" if task == "segmentation" else "boxes")
    fresh = cost["fresh_error"] if summary.get("age_0") is None else summary["age_0"]
    name = "feature" if needs == "masks" else "output"
    return [WayCost(task, name, cost["mean_bytes"], cost["max_bytes"], fresh)]


def read_way_curves(task: str, data: Path = DATA) -> outputs.CurveTable:
    """Read the curves by way, then by video."""
    if (path := data / task / "modes.csv").exists():
        return outputs.read_curves(path, _KEYS)
    released = outputs.read_curves(data / task / "curves.csv")
    return {cost.mode: released[task] for cost in read_way_costs(task, data)}


def read_stored_ways(task: str, data: Path = DATA) -> dict[str, StoredWay]:
    """Read the ways in the order of `task.NAME.send`. Published curves have none."""
    curves, ways = read_way_curves(task, data), {}
    for _, name, mean_bytes, max_bytes, fresh_error in read_way_costs(task, data):
        folder = data / task / "modes"
        if not (data / task / "modes.csv").exists():
            arrays = _without_sizes(outputs.read_all_losses(data / task / "losses.npz"))
        elif folder.is_dir() and not any(folder.iterdir()):
            arrays = {}  # the sweeps of earlier releases kept only a way's curves and mean size
        else:
            arrays = outputs.read_all_losses(folder / f"{name}.npz")
        ways[name] = StoredWay(curves[name], mean_bytes, max_bytes, fresh_error, arrays)
    return ways


def _without_sizes(videos: dict[str, dict[str, np.ndarray]]) -> dict[str, dict[str, np.ndarray]]:
    for arrays in videos.values():
        targets = arrays.get("targets")
        frames = arrays["losses"].shape[-1] if targets is None else targets.max(initial=-1) + 1
        arrays["bytes"] = np.full(frames, np.nan)
    return videos
