"""`aoi stage`: what dvc.yaml calls."""

import argparse

from pipeline.errors import InputError
from pipeline.project.stage import STAGES, run_stage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=STAGES)
    parser.add_argument(
        "part",
        nargs="?",
        help="for watch: code or own; for fetch: videos, segmenter or detector; "
        "for curve: a task; for evaluate: a sweep",
    )


def run(arguments: argparse.Namespace) -> int:
    from pipeline.settings.params import under_aoi_run

    try:
        run_stage(arguments.name, *filter(None, [arguments.part]))
    except InputError as error:
        if not under_aoi_run():
            raise
        from pipeline.project.warm import pass_on

        pass_on(str(error))
        return 1
    return 0
