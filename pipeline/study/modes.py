"""What a task's ways of sending leave in data/TASK/. The scheduler calls each a mode."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.study import outputs
from pipeline.study.outputs import DATA

MODES = DATA / "modes.csv"
_KEYS = ("video", "mode")


class ModeCost(NamedTuple):
    """A row of data/modes.csv."""

    task: str
    mode: str
    mean_bytes: float
    max_bytes: int
    fresh_error: float


@dataclass(frozen=True)
class ModeResult:
    curves: dict[str, Curve]  # by video, and "all"
    mean_bytes: float
    max_bytes: int
    fresh_error: float  # the mean loss at age 0, against the task's truth
    # By video: the kinds of losses.npz, and `bytes`, the size of each frame's update or NaN.
    arrays: dict[str, dict[str, np.ndarray]]


def write_modes(task: str, modes: Mapping[str, ModeResult]) -> None:
    folder = DATA / task
    outputs.write_curves(folder / "modes.csv", {name: m.curves for name, m in modes.items()}, _KEYS)
    costs = (
        ModeCost(task, name, m.mean_bytes, m.max_bytes, m.fresh_error) for name, m in modes.items()
    )
    outputs.write_rows(folder / "mode_costs.csv", ModeCost, costs)
    for name, mode in modes.items():
        kinds = next(iter(mode.arrays.values()))
        by_kind = {kind: {video: a[kind] for video, a in mode.arrays.items()} for kind in kinds}
        outputs.write_losses(folder / "modes" / f"{name}.npz", **by_kind)


def read_mode_costs(task: str, data: Path = DATA) -> list[ModeCost]:
    if (path := data / task / "mode_costs.csv").exists():
        return outputs.read_rows(path, ModeCost)
    # An earlier release knew one way.
    summary = outputs.read_record(data / task / "summary.json")
    if not (cost := summary["feature_cost"]):
        return []
    needs = summary.get("needs", "masks" if task == "segmentation" else "boxes")
    fresh = cost["fresh_error"] if summary.get("age_0") is None else summary["age_0"]
    name = "feature" if needs == "masks" else "output"
    return [ModeCost(task, name, cost["mean_bytes"], cost["max_bytes"], fresh)]


def read_mode_curves(task: str, data: Path = DATA) -> outputs.CurveTable:
    """By way, then by video."""
    if (path := data / task / "modes.csv").exists():
        return outputs.read_curves(path, _KEYS)
    released = outputs.read_curves(data / task / "curves.csv")
    return {cost.mode: released[task] for cost in read_mode_costs(task, data)}


def read_modes(task: str, data: Path = DATA) -> dict[str, ModeResult]:
    """In the order of `task.NAME.send`. Published curves have no sizes, and so no way."""
    curves, modes = read_mode_curves(task, data), {}
    for _, name, mean_bytes, max_bytes, fresh_error in read_mode_costs(task, data):
        if (data / task / "modes.csv").exists():
            arrays = outputs.read_all_losses(data / task / "modes" / f"{name}.npz")
        else:
            arrays = _without_sizes(outputs.read_all_losses(data / task / "losses.npz"))
        modes[name] = ModeResult(curves[name], mean_bytes, max_bytes, fresh_error, arrays)
    return modes


def _without_sizes(videos: dict[str, dict[str, np.ndarray]]) -> dict[str, dict[str, np.ndarray]]:
    for arrays in videos.values():
        targets = arrays.get("targets")
        frames = arrays["losses"].shape[-1] if targets is None else targets.max(initial=-1) + 1
        arrays["bytes"] = np.full(frames, np.nan)
    return videos
