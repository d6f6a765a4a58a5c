"""`aoi capacity`: how many cameras a link carries, what each should send, and how often."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from pipeline.cli import PLOT_SUFFIXES
from pipeline.errors import InputError

# These take several words, so that 2 Mbit/s needs no quotation marks.
_QUANTITIES = {
    "uplink": ("RATE", "such as 2Mbit/s, or a file: a Mahimahi trace, iperf3's JSON or a table"),
    "uplink-column": ("NAME", "the column of that table that holds the rates"),
    "uplink-unit": ("UNIT", "their unit, such as Mbit/s, if the heading has none"),
    "delay": ("TIME", "from the end of an update to its use, such as 80ms"),
    "delivery": ("Q", "the chance that an update arrives (default: 1)"),
    "packet-loss": ("P", "the chance that a packet is lost, such as 1%% (default: none)"),
    "overhead": ("SIZE", "the headers of each 1500 B packet, such as 40B (default: none)"),
}
_PAIRS = {
    "max-error": ("TASK=E", "the most mean error of any camera. Other tasks are not sent"),
    "compute": ("WAY=TIME", "a camera's time to make an update, or `measured` by `aoi check`"),
}
_CHOICES = {
    "when": (("always", "busy"), "`busy` holds the targets over frames with something in them"),
    "trigger": (("age", "change"), "`change` sends once the receiver has been wrong enough"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    for name, (metavar, text) in _QUANTITIES.items():
        add(f"--{name}", nargs="+", metavar=metavar, help=text)
    for name, (metavar, text) in _PAIRS.items():
        add(f"--{name}", action="extend", nargs="+", metavar=metavar, help=text)
    for name, (choices, text) in _CHOICES.items():
        add(f"--{name}", choices=choices, default=choices[0], help=text)
    add("--cameras", type=int, metavar="N", help="find their least error, or their least uplink")
    add("--videos", nargs="+", metavar="NAME", help="`each`, or those that cameras see in turn")
    add("--plot", type=Path, metavar="FILE", help="draw error against cameras: .png, .pdf or .svg")
    add("--page", type=Path, metavar="HTML", help="write the decision as one page")
    add("--scenario", type=Path, metavar="YAML", help="write the system for `aoi schedule`")
    add("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> None:
    from pipeline.api.study import Study

    check_output("--plot", arguments.plot)
    check_output("--page", arguments.page, (".html", ".htm"))
    check_output("--scenario", arguments.scenario, (".yaml", ".yml"))
    compute = arguments.compute
    names = [name.replace("-", "_") for name in _QUANTITIES]
    answer = Study().capacity(
        max_error=pairs("--max-error", "TASK=E", arguments.max_error),
        cameras=arguments.cameras,
        compute="measured" if compute == ["measured"] else pairs("--compute", "WAY=TIME", compute),
        videos=arguments.videos,
        when=arguments.when,
        trigger=arguments.trigger,
        **{name: " ".join(words) for name in names if (words := getattr(arguments, name))},
    )
    print(json.dumps(answer.to_json(), indent=2) if arguments.json else answer, flush=True)
    if arguments.plot:
        from pipeline.report.style import save_figure

        save_figure(answer.plot(), arguments.plot)
    if arguments.page:
        answer.write_page(arguments.page)
    if arguments.scenario:
        answer.write_scenario(arguments.scenario)


def pairs(option: str, form: str, items: Sequence[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or name in found:
            raise InputError(f"{option} {item}: give {form}, once for each name")
        found[name] = value
    return found


def check_output(option: str, path: Path | None, suffixes: Sequence[str] = PLOT_SUFFIXES) -> None:
    if path and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise InputError(f"{option} {path}: name a file that ends in {' or '.join(suffixes)}")
    if path and (
        path.name in ("params.yaml", "dvc.yaml") or Path("conf").resolve() in path.resolve().parents
    ):
        raise InputError(f"{option} {path} would overwrite the study's settings; name another")
