"""Gather the tasks' curves, measured or published, into data/curves.csv."""

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL, FeatureCost
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.ways.stored import WAY_COSTS, WayCost, read_way_costs


def run(settings: Settings) -> None:
    table: outputs.CurveTable = {}
    published = outputs.read_record(outputs.INPUTS / "videos.json")["published"]
    for task in settings.tasks if published else ():
        error = np.array(published[task][: settings.max_age])
        unknown = np.full(len(error), np.nan)
        table[task] = {OVERALL: Curve(error, low=unknown, high=unknown, samples=unknown)}
    costs = []
    for task in settings.tasks:
        table |= outputs.read_curves(outputs.DATA / task / "curves.csv")
        if cost := outputs.read_record(outputs.DATA / task / "summary.json")["feature_cost"]:
            costs.append(FeatureCost(**cost))
    outputs.write_curves(outputs.CURVES, table, slot_seconds=settings.slot_seconds)
    outputs.write_rows(outputs.FEATURE_COST, FeatureCost, costs)
    ways = [cost for task in settings.tasks for cost in read_way_costs(task)]
    outputs.write_rows(WAY_COSTS, WayCost, ways)
    # A task that was dropped would make this stage's dependency differ from that of a clone.
    for digest in outputs.TASK_DIGESTS.glob("*.json"):
        if digest.stem not in settings.tasks:
            digest.unlink()
