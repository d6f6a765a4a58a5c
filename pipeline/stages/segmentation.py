"""`curve segmentation`, under the name that the first release's dvc.yaml calls."""

from pipeline.settings.schema import Settings
from pipeline.stages.steps.measure import measure_task

TASK = "segmentation"


def run(settings: Settings) -> None:
    measure_task(settings, TASK)
