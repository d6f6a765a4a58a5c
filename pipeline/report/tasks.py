"""What the report knows of a task."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pipeline.curves.curve import Curve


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
