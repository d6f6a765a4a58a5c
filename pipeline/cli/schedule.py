"""`aoi schedule`: run policies on a scenario file and set each beside the lower bound."""

import argparse
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import scheduler
from pipeline.cli import PLOT_SUFFIXES
from pipeline.cli.schedule_output import as_json, as_table, as_task_table, neglect
from pipeline.errors import InputError
from pipeline.evaluation.policies import is_own, load_policies, policy_errors, printing_to_stderr
from pipeline.files.messages import suggestion
from pipeline.files.scenarios.scenario import Scenario, load_scenario
from scheduler import POLICIES, NotApplicable, Problem, ProblemError, Result

log = logging.getLogger(__name__)

DEFAULT_POLICIES = ("plan", "mgf", "mgf-static", "maf", "mief", "random")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO", help="a YAML or JSON file")
    add(
        "--policy",
        action="append",
        type=_policy,
        metavar="NAME",
        help=f"one of {', '.join(POLICIES)}, or your own as MODULE:NAME or FILE.py:NAME. Choose "
        "best if in doubt, and repeat the option to compare several "
        f"(default: those of {', '.join(DEFAULT_POLICIES)} that apply)",
    )
    add("--json", action="store_true", help="print costs and schedules as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw who sends when, as PNG, PDF or SVG")
    add("--seed", type=int, default=0, metavar="N", help="for losses and random (default: 0)")
    add(
        "--runs",
        type=int,
        default=scheduler.DEFAULT_RUNS,
        metavar="N",
        help="runs to average where chance plays a part (default: %(default)s)",
    )
    add(
        "--no-fill-idle",
        dest="fill_idle",
        action="store_false",
        help="send only tasks whose gain is above 0, as the paper's Algorithm 1 is written",
    )
    add(
        "--work-limit",
        type=int,
        default=scheduler.DEFAULT_WORK_LIMIT,
        metavar="N",
        help="the effort of each search, in millions of states (default: %(default)s)",
    )
    add("--tight", action="store_true", help="search for the tight bound, as best always does")
    add("--slots", type=int, metavar="N", help="the length of a run under the average objective")
    add("--encoding", metavar="NAME", help="the scenario's code page, such as cp1250, if any")


def run(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        _check_plot_path(arguments.plot)
    scenario = load_scenario(arguments.scenario, arguments.encoding)
    never_fit = _warn_of_tasks_that_never_fit(scenario)
    with printing_to_stderr(), _without_warnings_of_promises():
        results, skipped = _compare(scenario.problem, arguments)
    for reason in skipped.values():
        log.info("skipped: %s.", reason)
    if arguments.json:
        print(json.dumps(as_json(scenario, results, skipped), allow_nan=False))
    else:
        print(as_table(scenario.problem, results), flush=True)
        print("", as_task_table(scenario, results), sep="\n", flush=True)
    for warning in neglect(scenario, results, skip=never_fit):
        log.warning("%s", warning)
    if arguments.plot:
        from pipeline.report.timeline import save_timeline

        save_timeline(arguments.plot, scenario, results)


def _policy(name: str) -> str:
    if is_own(name):
        return name
    if name.casefold() not in POLICIES:
        raise argparse.ArgumentTypeError(f"unknown policy {name!r}. {suggestion(name, POLICIES)}")
    return name.casefold()


@contextmanager
def _without_warnings_of_promises() -> Iterator[None]:
    """The scheduler knows tasks only by number, and `neglect` reports them by name."""
    promises = logging.getLogger("scheduler.promises")
    promises.disabled = True
    try:
        yield
    finally:
        promises.disabled = False


def _check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot {path}: end the name in one of {', '.join(PLOT_SUFFIXES)}.")
    if path.is_dir():
        raise InputError(f"--plot {path}: this is a folder. Name a file.")


def _warn_of_tasks_that_never_fit(scenario: Scenario) -> set[int]:
    problem = scenario.problem
    fits = (
        not task.all_modes[0].misfit(source.compute, problem.channels)
        for source in problem.sources
        for task in source.tasks
    )
    if stuck := [number for number, fit in enumerate(fits) if not fit]:
        log.warning(
            "task %d (%s) can never be sent: its source has no compute, or it needs more channels "
            "than there are.%s",
            stuck[0],
            scenario.labels[stuck[0]],
            f" The same goes for {len(stuck) - 1:,} more." if len(stuck) > 1 else "",
        )
    return set(stuck)


def _compare(
    problem: Problem, arguments: argparse.Namespace
) -> tuple[dict[str, Result], dict[str, str]]:
    """Return the results, and why each default policy that has none was left out."""
    compare = partial(
        scheduler.compare,
        problem,
        seed=arguments.seed,
        runs=arguments.runs,
        fill_idle=arguments.fill_idle,
        work_limit=arguments.work_limit,
        tight=getattr(arguments, "tight", False),
        slots=getattr(arguments, "slots", None),
    )
    policies = load_policies(arguments.policy or DEFAULT_POLICIES, "--policy")
    try:
        try:
            with policy_errors():
                return compare(policies), {}
        except NotApplicable as error:
            if arguments.policy:
                raise InputError(f"{arguments.scenario}: {error}.") from None
            # The others apply to every problem.
            others = [policy for policy in DEFAULT_POLICIES if policy != "plan"]
            return compare(others), {"plan": str(error)}
    except ProblemError as error:
        raise InputError(f"{str(error).replace('work_limit', '--work-limit')}.") from None
