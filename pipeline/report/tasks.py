"""What the report knows of a task."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.specs import task_spec


@dataclass(frozen=True)
class TaskSummary:
    description: str
    unit: str = "loss"
    needs: str = "boxes"
    ceiling: float | None = None
    truth: str = "model"
    age_0: float | None = None
    # The overall curve against the model's own output, if the task's is against labels.
    own_output: Curve | None = None
    # The overall curve of each receiver that the task compares.
    predictors: Mapping[str, Curve] = field(default_factory=dict)
    # If only some frames were measured: which, and the overall curve before smoothing.
    sampled: str | None = None
    raw: Curve | None = None

    @property
    def label(self) -> str:
        return f"{self.description[:1].upper()}{self.description[1:]} error, {self.unit}"


def read_task(settings: Settings, name: str, data: Path = outputs.DATA) -> TaskSummary:
    folder = data / name
    summary = outputs.read_record(folder / "summary.json")
    about = {each.name: summary[each.name] for each in fields(TaskSummary) if each.name in summary}
    if "unit" not in about:  # A summary by the first release says nothing of its task.
        kind = task_spec(settings, name).kind
        about |= {"description": name, "unit": kind.unit, "needs": kind.needs}
    for key in ("own_output", "raw"):
        if (path := folder / f"{key}.csv").exists():
            about[key] = outputs.read_curves(path)[name][OVERALL]
    if (path := folder / "predictors.csv").exists():
        table = outputs.read_curves(path, ("video", "predictor"))
        about["predictors"] = {predictor: curves[OVERALL] for predictor, curves in table.items()}
    if sampling := summary.get("sampling"):
        about["sampled"] = sampling["sentence"]
    return TaskSummary(**about)
