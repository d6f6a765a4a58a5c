"""`aoi repro`: reproduce params.yaml as it stands, on any machine."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="OVERRIDE",
        help="executor, device or cache, for this run only: executor=local device=cpu",
    )


def run(arguments: argparse.Namespace) -> None:
    from pipeline.api.study import Study

    Study().reproduce(*arguments.overrides)
