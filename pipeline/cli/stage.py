"""`aoi stage`: what dvc.yaml calls."""

import argparse

from pipeline.project.stage import STAGES, run_stage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=STAGES)
    parser.add_argument(
        "part",
        nargs="?",
        help="for watch: code or own; for fetch: videos, segmenter or detector; "
        "for curve: a task; for evaluate: a sweep",
    )


def run(arguments: argparse.Namespace) -> None:
    run_stage(arguments.name, *filter(None, [arguments.part]))
