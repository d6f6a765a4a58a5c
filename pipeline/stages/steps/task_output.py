"""What every task leaves behind, in data/TASK/."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.curves.bands import band_warnings, summarise
from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL, FeatureCost
from pipeline.settings.schema import Settings
from pipeline.study.outputs import DATA, write_curves, write_record

log = logging.getLogger(__name__)


def curves_by_video(
    losses: Mapping[str, np.ndarray], settings: Settings, ceiling: float = np.inf
) -> dict[str, Curve]:
    groups = {OVERALL: list(losses.values())} | {name: [table] for name, table in losses.items()}
    return {
        name: summarise(tables, settings.seed, settings.resamples, ceiling)
        for name, tables in groups.items()
        if tables
    }


def doubts_about_band(task: str, losses: Mapping[str, np.ndarray]) -> list[str]:
    return [f"for {task}, {warning}" for warning in band_warnings(list(losses.values()))]


def feature_cost(
    task: str, precision: str, sizes: Sequence[np.ndarray], fresh_error: float
) -> FeatureCost:
    sent = np.concatenate(sizes)
    return FeatureCost(task, precision, float(sent.mean()), int(sent.max()), fresh_error)


def write_task(
    task: str,
    curves: dict[str, Curve],
    cost: FeatureCost | None = None,
    warnings: Sequence[str] = (),
    about: Mapping[str, object] | None = None,
) -> None:
    for warning in warnings:
        log.warning("%s", warning)
    write_curves(DATA / task / "curves.csv", {task: curves})
    summary = {"feature_cost": cost and cost._asdict(), "warnings": list(warnings)}
    write_record(DATA / task / "summary.json", {**summary, **(about or {})})
