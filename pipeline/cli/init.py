"""`aoi init`: make a pipeline folder."""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="made if it does not exist")


def run(arguments: argparse.Namespace) -> None:
    from pipeline.api.study import Study

    Study.create(arguments.folder)
    print(f"Ready. Next: cd {shlex.quote(str(arguments.folder))} && aoi run")
