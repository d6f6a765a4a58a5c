"""What `aoi schedule` prints."""

import math
from collections.abc import Container, Mapping, Sequence

from pipeline.capacity.units import counted, table
from pipeline.files.scenarios.scenario import Scenario
from scheduler import Problem, Result

_MOST_ROWS = 50
_MOST_NAMES = 20


def _lower_bound(results: Mapping[str, Result]) -> float:
    return next(iter(results.values())).lower_bound


def as_json(
    scenario: Scenario, results: Mapping[str, Result], skipped: Mapping[str, str]
) -> dict[str, object]:
    return {
        "lower_bound": _lower_bound(results),
        "policies": {
            name: {
                "cost": result.cost,
                "stderr": result.stderr,
                "gap": result.gap if math.isfinite(result.gap) else None,
                "runs": len(result.costs),
                "seconds": result.seconds,
                "schedule": result.schedule,
                **({"schedule_modes": result.schedule_modes} if result.schedule_modes else {}),
                "per_task": [vars(task) for task in result.per_task],
                **({"method": result.method} if result.method else {}),
            }
            for name, result in results.items()
        },
        "skipped": skipped,
        "tasks": scenario.labels,
    }


def as_table(problem: Problem, results: Mapping[str, Result]) -> str:
    rows = [("policy", "cost", "stderr", "gap", "seconds")]
    rows.append(("lower bound", f"{_lower_bound(results):#.6g}", "", "", ""))
    for name, result in sorted(results.items(), key=lambda item: item[1].cost):
        stderr = f"{result.stderr:.2g}" if _sampled(result) or result.stderr else ""
        rows.append((name, f"{result.cost:#.6g}", stderr, result.gap_text, f"{result.seconds:.2f}"))
    return "\n".join([_heading(problem), "", *table(rows), "", *_notes(problem, results)])


def as_task_table(scenario: Scenario, results: Mapping[str, Result]) -> str:
    """Tabulate each task under the cheapest policy. Of many tasks, the costliest are shown."""
    name, result = min(results.items(), key=lambda item: item[1].cost)
    tasks, lots = scenario.problem.tasks, result.per_task
    worst = sorted(range(len(tasks)), key=lambda at: -tasks[at].weight * lots[at].error)
    rows, remarks = [(f"task, under {name}", "error", "updates/slot", "oldest")], [""]
    for at in sorted(worst[:_MOST_ROWS]):
        lot, label = lots[at], " ".join(scenario.labels[at].split())
        rows.append((label, f"{lot.error:#.4g}", f"{lot.updates_per_slot:.4f}", f"{lot.oldest:,}"))
        shares = [f"{mode} {share:.0%}" for mode, share in lot.modes.items() if share]
        flags = ["starved"] * bool(lot.starved) + ["late"] * bool(lot.late)
        remarks.append(", ".join(shares * bool(tasks[at].modes) + flags))
    remarks[0] = "modes" * any(task.modes for task in tasks)
    lines = [f"{row}  {remark}".rstrip() for row, remark in zip(table(rows), remarks, strict=True)]
    if len(tasks) > _MOST_ROWS:
        lines.append(
            f"These are the {_MOST_ROWS} costliest of {len(tasks):,}; --json has them all."
        )
    return "\n".join(lines)


def neglect(scenario: Scenario, results: Mapping[str, Result], skip: Container[int]) -> list[str]:
    """Word a warning for the tasks that were starved, and for the promises that were broken."""
    policies: dict[str, list[str]] = {}
    for name, result in results.items():
        causes: dict[str, list[int]] = {}
        for task, cause in result.starved.items():
            if task not in skip:
                causes.setdefault(cause, []).append(task)
        found = [
            f"starved {_named([scenario.labels[task] for task in tasks])}. For each, {cause}."
            for cause, tasks in causes.items()
        ]
        late = [
            f"{label} (age {lot.oldest:,} for a max_age of {task.max_age:,}, late in "
            f"{100 * lot.late:.3g}% of slots)"
            for label, task, lot in zip(
                scenario.labels, scenario.problem.tasks, result.per_task, strict=True
            )
            if lot.late
        ]
        for message in found + [f"broke the promise of {_named(late)}."] * bool(late):
            policies.setdefault(message, []).append(name)
    return [f"{', '.join(names)} {message}" for message, names in policies.items()]


def _named(tasks: Sequence[str]) -> str:
    more = f"; and {len(tasks) - _MOST_NAMES:,} more" * (len(tasks) > _MOST_NAMES)
    return f"{counted(len(tasks), 'task')}: {'; '.join(tasks[:_MOST_NAMES])}{more}"


def _sampled(result: Result) -> bool:
    return len(result.costs) > 1 and result.expected_cost is None


def _heading(problem: Problem) -> str:
    sizes = {
        "source": len(problem.sources),
        "task": len(problem.tasks),
        "channel": problem.channels,
        **({} if problem.average else {"slot": problem.slots}),
    }
    system = ", ".join(counted(size, noun) for noun, size in sizes.items())
    objective = "long-run mean cost" if problem.average else f"discount {problem.discount:g}"
    return f"{system}, {objective}"


def _notes(problem: Problem, results: Mapping[str, Result]) -> list[str]:
    notes = [f"{name} used {result.method}." for name, result in results.items() if result.method]
    notes.append("The gap is the cost above the bound; no policy can beat the bound.")
    single = [name for name, result in results.items() if result.stderr and not _sampled(result)]
    if single:
        notes.append(f"The standard error of {', '.join(single)} is from stretches of one run.")
    if sampled := [len(result.costs) for result in results.values() if _sampled(result)]:
        other = "Any other" if single else "A"
        notes.append(f"{other} cost with a standard error is the mean of {sampled[0]:,} runs.")
    if problem.lossy and any(result.expected_cost is None for result in results.values()):
        notes.append("The bound is on the expected cost, so a mean can fall below it by chance.")
    return notes
