"""The few numbers that `dvc metrics diff` and `dvc exp show` compare between runs."""

from math import isnan
from statistics import fmean
from typing import Any

from pipeline.evaluation.records import OVERALL, TOTAL
from pipeline.report.content import Report
from pipeline.report.figures import by_policy


def headline_metrics(report: Report) -> dict[str, Any]:
    metrics: dict[str, Any] = {
        task: {
            "freshest": float(curves[OVERALL].error[0]),
            "oldest": float(curves[OVERALL].error[-1]),
        }
        for task, curves in report.curves.items()
    }
    if report.cameras:
        metrics["health"] = {"warnings": len(report.findings)}
    if flicker := [camera.flicker for camera in report.cameras if not isnan(camera.flicker)]:
        metrics["health"]["worst_flicker"] = max(flicker)
    for sweep in report.sweeps:
        for policy, scores in by_policy(sweep.scores).items():
            gaps = [score.gap_percent for score in scores if score.gap_percent is not None]
            metrics.setdefault("sweeps", {}).setdefault(sweep.name, {})[policy] = {
                "mean_cost": fmean(score.cost for score in scores),
                "worst_gap_percent": max(gaps, default=None),
            }
    for row in report.replay:
        if row.quantity == TOTAL:
            costs = {"predicted": row.predicted, "replayed": row.replayed}
            metrics.setdefault("replay", {})[row.policy] = costs
    return metrics
