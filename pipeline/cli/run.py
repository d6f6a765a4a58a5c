"""`aoi run`: compose, validate, write params.yaml, and reproduce."""

import argparse

from pipeline.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="OVERRIDE",
        help="for example profile=paper, or videos=local videos.path=clips detector=detr",
    )
    parser.add_argument(
        "-m",
        "--multirun",
        action="store_true",
        help="run every combination of KEY=a,b KEY=range(1,4), and compare the results",
    )
    parser.add_argument(
        "--keep", action="store_true", help="begin every later `aoi run` with these overrides"
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--dry-run",
        action="store_true",
        help="print the downloads, frames and disk space needed, and leave params.yaml as it is",
    )
    mode.add_argument(
        "--params-only", action="store_true", help="write params.yaml for a later `aoi repro`"
    )


def run(arguments: argparse.Namespace) -> None:
    from pipeline.api.study import Study
    from pipeline.project.multirun import combinations
    from pipeline.project.overrides import CONF

    study, overrides = Study(), arguments.overrides
    if arguments.multirun and arguments.params_only:
        raise InputError("params.yaml holds one run's settings, so --params-only takes no -m")
    if arguments.keep and (arguments.multirun or arguments.dry_run or not overrides):
        raise InputError("--keep saves the overrides given with it, and takes no -m or --dry-run")
    runs = combinations(CONF, overrides) if arguments.multirun else [overrides]
    if arguments.dry_run:
        for number, each in enumerate(runs):
            if arguments.multirun:
                print(f"Run #{number}: {' '.join(each)}")
            print(study.dry_run(*each))
    elif arguments.multirun:
        from pipeline.cli.compare import compare_sweep
        from pipeline.project.multirun import sweep

        sweep(runs, compare_sweep)
    elif arguments.params_only:
        study.configure(*overrides, keep=arguments.keep)
    else:
        study.run(*overrides, keep=arguments.keep)
