"""A scenario file: a user's own system, as a problem for the scheduler."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.files.limits import MAX_DOCUMENT_BYTES
from pipeline.files.messages import fault, quote, suggestion
from pipeline.files.scenarios.document import parse_document
from pipeline.files.scenarios.nodes import Node
from pipeline.files.scenarios.scenario_curves import Curve, read_curves
from pipeline.files.text import read_text
from scheduler import OBJECTIVES, Mode, Problem, ProblemError, Source, Task, check_size, limits

log = logging.getLogger(__name__)

SCENARIO_VERSION = 1

_REAL = {"weight": (0, limits.MAX_MAGNITUDE), "delivery": (0, 1)}
_WHOLE = {
    "channels": (1, limits.MAX_COUNT),
    "age": (1, limits.MAX_COUNT),
    "slots": (1, limits.MAX_UPDATE_SLOTS),
    "delay": (0, limits.MAX_COUNT),
    "max_age": (1, limits.MAX_AGES - 1),
}


@dataclass(frozen=True)
class Scenario:
    """`labels` and `curve_names` have an entry per task, and `source_names` per source."""

    problem: Problem
    labels: tuple[str, ...]
    curve_names: tuple[str, ...]
    source_names: tuple[str, ...]


@dataclass(frozen=True)
class _ModeEntry:
    node: Node
    curve: str
    settings: dict[str, Any]  # as `Mode` takes them


@dataclass(frozen=True)
class _TaskEntry:
    node: Node
    name: str
    curve: str  # the first mode's, if it has modes
    count: int
    settings: dict[str, Any]  # as `Task` takes them
    modes: list[_ModeEntry]


@dataclass(frozen=True)
class _SourceEntry:
    name: str | None
    count: int
    compute: int
    tasks: list[_TaskEntry]


def load_scenario(path: str | Path, encoding: str | None = None) -> Scenario:
    """Read YAML or JSON. Sizes are checked before any repeat is written out."""
    text = read_text(Path(path), MAX_DOCUMENT_BYTES, encoding)
    root = parse_document(text)
    _check_version(root)
    optional = ("objective", "discount", "horizon", "version")
    fields = root.fields("the scenario", ("channels", "curves", "sources"), optional)
    timing = _timing(root, fields)
    channels = fields["channels"].whole_number("channels", 0, limits.MAX_COUNT)
    entries, task_count = _source_entries(fields["sources"], fields["curves"].mapping("curves"))
    curves = read_curves(fields["curves"], text)

    tasks = [task for entry in entries for task in entry.tasks]
    used = {task.curve for task in tasks} | {mode.curve for task in tasks for mode in task.modes}
    longest = max(len(curves[name]) for name in used)
    try:
        check_size(task_count, timing.get("horizon", 1), longest)
        scenario = _expand(entries, curves, channels, timing)
    except ProblemError as error:
        raise fault(text.path, fields.get("horizon", fields["sources"]).line, f"{error}.") from None
    if text.guessed and not all(label.isascii() for label in scenario.labels):
        log.warning("%s is not UTF-8, so its names were read as Windows-1252.", text.path)
    return scenario


def _check_version(root: Node) -> None:
    """This comes first, because a newer file may have keys that would be refused as unknown."""
    node = root.mapping("the scenario").get("version")
    if node and (version := node.whole_number("version", 1, limits.MAX_COUNT)) > SCENARIO_VERSION:
        raise node.fault(
            f"the scenario is of version {version}, and this release reads up to version "
            f"{SCENARIO_VERSION}. Upgrade aoi-curves."
        )


def _timing(root: Node, fields: dict[str, Node]) -> dict[str, Any]:
    """The objective and what it needs, as `Problem` takes them."""
    objective = fields["objective"].name("objective") if "objective" in fields else "discounted"
    if objective not in OBJECTIVES:
        message = f"there is no objective {quote(objective)}. {suggestion(objective, OBJECTIVES)}"
        raise fields["objective"].fault(message)
    for key in ("discount", "horizon"):
        if objective == "average" and key in fields:
            raise fields[key].fault(f"the average objective has no {key}. Remove it.")
        if objective != "average" and key not in fields:
            raise root.fault(f"the scenario has no {key!r}. Add it, or set 'objective: average'.")
    if objective == "average":
        return {"objective": objective}
    discount = fields["discount"].number("discount", 0, 1)
    if discount == 0:
        raise fields["discount"].fault("discount must be above 0, or no decision has any effect.")
    horizon = fields["horizon"].whole_number("horizon", 1, limits.MAX_HORIZON)
    return {"discount": discount, "horizon": horizon}


def _source_entries(sources: Node, curves: dict[str, Node]) -> tuple[list[_SourceEntry], int]:
    entries, total = [], 0
    for node in sources.items("sources"):
        fields = node.fields("a source", ("compute", "tasks"), ("count", "name"))
        entry = _SourceEntry(
            name=fields["name"].name("name") if "name" in fields else None,
            count=_positive(fields, "count", limits.MAX_SOURCES),
            compute=fields["compute"].whole_number("compute", 0, limits.MAX_COUNT),
            tasks=[_task_entry(task, curves) for task in fields["tasks"].items("tasks")],
        )
        entries.append(entry)
        total += entry.count * sum(task.count for task in entry.tasks)
        if total > limits.MAX_TASKS:
            raise node.fault(
                f"this source brings the number of tasks to {total:,}, above the limit of "
                f"{limits.MAX_TASKS:,}. Lower a count."
            )
    return entries, total


def _task_entry(node: Node, curves: dict[str, Node]) -> _TaskEntry:
    own = ("weight", "count", "age", "name", "delay", "max_age", "modes")
    fields = node.fields("a task", (), ("curve", "channels", "delivery", "slots", *own))
    modes = []
    if "modes" in fields:
        if key := next((key for key in fields if key not in own), None):
            raise fields[key].fault(f"a task with modes has no {key!r}. Give it to each mode.")
        modes = [_mode_entry(mode, curves) for mode in fields["modes"].items("modes")]
    elif "curve" not in fields:
        raise node.fault("a task has no 'curve'. Add it, or give the task 'modes'.")
    curve = modes[0].curve if modes else _curve_name(fields["curve"], "a task", curves)
    name = fields["name"].name("name") if "name" in fields else curve
    count = _positive(fields, "count", limits.MAX_TASKS)
    return _TaskEntry(node, name, curve, count, _numbers(fields), modes)


def _mode_entry(node: Node, curves: dict[str, Node]) -> _ModeEntry:
    fields = node.fields("a mode", ("curve",), ("name", "slots", "compute", "channels", "delivery"))
    curve = _curve_name(fields["curve"], "a mode", curves)
    settings = _numbers({key: fields[key] for key in ("slots", "delivery") if key in fields})
    settings["name"] = fields["name"].name("name") if "name" in fields else ""
    for key in ("compute", "channels"):
        if key in fields and isinstance(fields[key].value, list):
            parts = fields[key].items(key)
            settings[key] = [part.whole_number(key, 0, limits.MAX_COUNT) for part in parts]
        elif key in fields:
            settings[key] = fields[key].whole_number(key, 0, limits.MAX_COUNT)
    return _ModeEntry(node, curve, settings)


def _curve_name(node: Node, owner: str, curves: dict[str, Node]) -> str:
    curve = node.name(f"{owner}'s curve")
    if curve not in curves:
        message = f"there is no curve {quote(curve)} under 'curves'. {suggestion(curve, curves)}"
        raise node.fault(message)
    return curve


def _numbers(fields: dict[str, Node]) -> dict[str, Any]:
    whole = {key: fields[key].whole_number(key, *_WHOLE[key]) for key in fields if key in _WHOLE}
    return whole | {key: fields[key].number(key, *_REAL[key]) for key in fields if key in _REAL}


def _task(entry: _TaskEntry, curves: dict[str, Curve], compute: int, channels: int) -> Task:
    modes, used = [], [mode.curve for mode in entry.modes]
    for number, mode in enumerate(entry.modes):
        unique = mode.curve if used.count(mode.curve) == 1 else f"{mode.curve} {number}"
        name = mode.settings["name"] or unique
        settings: dict[str, Any] = mode.settings | {"name": name}
        try:
            modes.append(Mode(curves[mode.curve], **settings))
        except ProblemError as error:
            raise mode.node.fault(f"mode {quote(name)}: {error}.") from None
        if cause := modes[-1].misfit(compute, channels):
            raise mode.node.fault(f"mode {quote(name)} can never be sent: {cause}.")
    try:
        kinds: dict[str, Any] = {"modes": modes} if modes else {"curve": curves[entry.curve]}
        task = Task(**kinds, **entry.settings)
    except ProblemError as error:
        raise entry.node.fault(f"{error}.") from None
    if task.slots > 1 and (cause := task.all_modes[0].misfit(compute, channels)):
        raise entry.node.fault(f"task {quote(entry.name)} can never be sent: {cause}.")
    return task


def _positive(fields: dict[str, Node], key: str, limit: int) -> int:
    return fields[key].whole_number(key, 1, limit) if key in fields else 1


def _expand(
    entries: list[_SourceEntry],
    curves: dict[str, Curve],
    channels: int,
    timing: dict[str, Any],
) -> Scenario:
    sources: list[Source] = []
    labels: list[str] = []
    curve_names: list[str] = []
    source_names: list[str] = []
    for entry in entries:
        tasks: list[Task] = []
        for task in entry.tasks:
            tasks += [_task(task, curves, entry.compute, channels)] * task.count
        task_names = [name for task in entry.tasks for name in _copies(task.name, task.count)]
        numbered = [f"source {len(sources) + copy}" for copy in range(entry.count)]
        names = _copies(entry.name, entry.count) if entry.name else numbered
        sources += [Source(tasks, entry.compute)] * entry.count
        source_names += names
        labels += [f"{source}: {task}" for source in names for task in task_names]
        curve_names += [task.curve for task in entry.tasks for _ in range(task.count)] * entry.count
    problem = Problem(sources, channels, **timing)
    return Scenario(problem, tuple(labels), tuple(curve_names), tuple(source_names))


def _copies(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {copy}" for copy in range(count)]
