"""Running one stage from params.yaml."""

import os
from importlib import import_module

from pipeline.errors import InputError

STAGES = (
    "link", "watch", "fetch", "labels", "adapt", "extract", "accuracy", "curve", "curves",
    "evaluate", "replay", "report",
    "segmentation", "traffic",  # `curve`, as the first release's dvc.yaml calls it
)  # fmt: skip
_WITH_PARTS = ("watch", "fetch", "curve", "evaluate")


def run_stage(name: str, *parts: str) -> None:
    from pipeline.project.home import provide_home
    from pipeline.project.ownership import running_stage
    from pipeline.settings.params import unchanged_params, under_aoi_run

    if len(parts) != (name in _WITH_PARTS):
        raise InputError(f"{', '.join(_WITH_PARTS)} take a part, and the other stages do not")
    if name == "link":  # before the settings are checked, which needs the user's files
        from pipeline.project.portable import complete_copy

        complete_copy()
        return
    with running_stage(), unchanged_params() as params:
        provide_home(params)
        from pipeline.study.validation import validate
        from pipeline.study.videos import timed_as_fetched

        # All of params.yaml, so that a mistake shows at the first stage and not days later.
        settings = validate(params)
        if "DVC_STAGE" in os.environ and not under_aoi_run():
            from pipeline.project.overrides import check_dvc_yaml, check_watch

            check_watch(params)
            check_dvc_yaml(params)
        if name not in ("watch", "fetch"):
            settings = timed_as_fetched(settings)
        import_module(f"pipeline.stages.{name}").run(settings, *parts)
