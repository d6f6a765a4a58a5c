"""From traffic video to error-against-age curves, evaluations and a report.

The names in `__all__` are the Python API; see docs/api.md. Each is imported on first use.
"""

from typing import TYPE_CHECKING

from scheduler._moved import keep_old_names, on_first_use

if TYPE_CHECKING:
    from pipeline.api.boxes import box_curve
    from pipeline.api.series import series_curve
    from pipeline.api.study import Study
    from pipeline.boxes.tracked import Tracked
    from pipeline.curves.curve import Curve
    from pipeline.errors import InputError
    from pipeline.files.scenarios.scenario import load_scenario
    from pipeline.models.base import Detector, Feature, Segmenter
    from pipeline.receivers.base import Receiver
    from pipeline.sending.base import Way
    from pipeline.tasks import Clip, InferenceTask, Measurement, Setup, SignalTask

__all__ = [
    "Clip",
    "Curve",
    "Detector",
    "Feature",
    "InferenceTask",
    "InputError",
    "Measurement",
    "Receiver",
    "Segmenter",
    "Setup",
    "SignalTask",
    "Study",
    "Tracked",
    "Way",
    "box_curve",
    "load_scenario",
    "series_curve",
]

_MODULES = {
    "api.boxes": ("box_curve",),
    "api.series": ("series_curve",),
    "api.study": ("Study",),
    "boxes.tracked": ("Tracked",),
    "curves.curve": ("Curve",),
    "errors": ("InputError",),
    "files.scenarios.scenario": ("load_scenario",),
    "models.base": ("Detector", "Feature", "Segmenter"),
    "receivers.base": ("Receiver",),
    "sending.base": ("Way",),
    "tasks": ("Clip", "InferenceTask", "Measurement", "Setup", "SignalTask"),
}

keep_old_names(__file__)
if not TYPE_CHECKING:
    __getattr__ = on_first_use(
        __name__,
        {name: f"pipeline.{module}:{name}" for module in _MODULES for name in _MODULES[module]},
    )

    def __dir__() -> list[str]:
        return __all__
