"""`aoi stage`: what dvc.yaml calls."""

import argparse
import importlib

from pipeline.errors import InputError

_STAGES = (
    "watch", "fetch", "labels", "adapt", "extract", "accuracy", "curve", "curves", "evaluate",
    "replay", "report",
    "segmentation", "traffic",  # `curve`, as the first release's dvc.yaml calls it
)  # fmt: skip
_WITH_PARTS = ("watch", "fetch", "curve", "evaluate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=_STAGES)
    parser.add_argument(
        "part",
        nargs="?",
        help="for watch: code or own; for fetch: videos, segmenter or detector; "
        "for curve: a task; for evaluate: a sweep",
    )


def run(arguments: argparse.Namespace) -> None:
    from pipeline.project.home import provide_home
    from pipeline.project.ownership import running_stage
    from pipeline.settings.params import unchanged_params

    parts = [] if arguments.part is None else [arguments.part]
    if bool(parts) != (arguments.name in _WITH_PARTS):
        raise InputError(f"{', '.join(_WITH_PARTS)} take a part, and the other stages do not")
    with running_stage(), unchanged_params() as params:
        provide_home(params)
        from pipeline.study.validation import validate
        from pipeline.study.videos import timed_as_fetched

        # All of params.yaml, so that a mistake shows at the first stage and not days later.
        settings = validate(params)
        if arguments.name not in ("watch", "fetch"):
            settings = timed_as_fetched(settings)
        importlib.import_module(f"pipeline.stages.{arguments.name}").run(settings, *parts)
