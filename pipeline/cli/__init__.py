"""The `aoi` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from importlib.metadata import version

from pipeline.project.terminal import INTERRUPTED, exit_status

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
COMMANDS = {
    "run": "compose conf/ with Hydra overrides, write params.yaml and run the pipeline",
    "repro": "reproduce params.yaml as it stands, on any machine",
    "check": "try the device and the models on a few frames, and estimate the run",
    "capacity": "find how many cameras a link carries, what each should send, and how often",
    "compare": "lay studies, or a sweep's runs, over each other",
    "init": "make a pipeline folder",
    "upgrade": "bring a pipeline folder up to the installed release",
    "schedule": "schedule the system in a scenario file",
    "curve": "measure error against age for a recorded series",
    "cache": "show or prune the cache of downloads and extracted shards",
    "stage": "run one stage from params.yaml, as DVC does",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="aoi", description="Measure error against age of information, and schedule on it."
    )
    parser.add_argument("--version", action="version", version=version("aoi-curves"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Importing only the chosen command keeps `aoi --help` instant.
        if argv[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    if (status := exit_status(lambda: arguments.run(arguments))) == INTERRUPTED:
        print("interrupted", file=sys.stderr)
    return status
