"""Read a scenario file, and the curve files that it names, as a problem for the scheduler."""

import logging
import os
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files.limits import MAX_DOCUMENT_BYTES
from pipeline.files.messages import fault, quote, suggestion
from pipeline.files.scenarios.curve import read_curve
from pipeline.files.scenarios.document import Node, parse_document
from pipeline.files.text import Text, read_text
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
_FILE_OPTIONS = ("column", "video", "task", "encoding", "decimal")

Curve = NDArray[np.float64]
_Reader = Callable[..., Curve]


@dataclass(frozen=True)
class Scenario:
    """`labels` and `curve_names` have an entry per task, and `source_names` per source."""

    problem: Problem
    labels: tuple[str, ...]
    curve_names: tuple[str, ...]
    source_names: tuple[str, ...]


def load_scenario(path: str | Path, encoding: str | None = None) -> Scenario:
    """Read YAML or JSON. Sizes are checked before any repeat is written out."""
    text = read_text(Path(path), MAX_DOCUMENT_BYTES, encoding)
    root = parse_document(text)
    _check_version(root)
    optional = ("objective", "discount", "horizon", "version")
    fields = root.fields("the scenario", ("channels", "curves", "sources"), optional)
    timing = _timing(root, fields)
    channels = fields["channels"].whole_number("channels", 0, limits.MAX_COUNT)
    curves = read_curves(fields["curves"], text)
    sources = fields["sources"].items("sources")
    try:
        _check_sizes(sources, curves, timing.get("horizon", 1))
        scenario = _expand(sources, curves, channels, timing)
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
    """Read the objective and what it needs, as `Problem` takes them."""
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


def _check_sizes(sources: list[Node], curves: dict[str, Curve], horizon: int) -> None:
    """Check the keys of the sources and tasks, and the size that they would expand to."""
    total = longest = 0
    for source in sources:
        tasks = source.fields("a source", ("compute", "tasks"), ("count", "name"))["tasks"]
        for task in tasks.items("tasks"):
            longest = max(longest, *(len(curves[name]) for name in _curve_names(task, curves)))
        total += _count(source) * sum(map(_count, tasks.items("tasks")))
        if total > limits.MAX_TASKS:
            raise source.fault(
                f"this source brings the number of tasks to {total:,}, above the limit of "
                f"{limits.MAX_TASKS:,}. Lower a count."
            )
    check_size(total, horizon, longest)


def _curve_names(task: Node, curves: dict[str, Curve]) -> list[str]:
    """Return the name of each mode's curve, or of the one curve of a task without modes."""
    own = ("weight", "count", "age", "name", "delay", "max_age", "modes")
    fields = task.fields("a task", (), ("curve", "channels", "delivery", "slots", *own))
    if "modes" not in fields:
        if "curve" not in fields:
            raise task.fault("a task has no 'curve'. Add it, or give the task 'modes'.")
        return [_curve_name(fields["curve"], "a task", curves)]
    if key := next((key for key in fields if key not in own), None):
        raise fields[key].fault(f"a task with modes has no {key!r}. Give it to each mode.")
    optional = ("name", "slots", "compute", "channels", "delivery")
    modes = (mode.fields("a mode", ("curve",), optional) for mode in fields["modes"].items("modes"))
    return [_curve_name(mode["curve"], "a mode", curves) for mode in modes]


def _curve_name(node: Node, owner: str, curves: dict[str, Curve]) -> str:
    curve = node.name(f"{owner}'s curve")
    if curve not in curves:
        message = f"there is no curve {quote(curve)} under 'curves'. {suggestion(curve, curves)}"
        raise node.fault(message)
    return curve


def _expand(
    nodes: list[Node], curves: dict[str, Curve], channels: int, timing: dict[str, Any]
) -> Scenario:
    sources: list[Source] = []
    labels: list[str] = []
    curve_names: list[str] = []
    source_names: list[str] = []
    for node in nodes:
        fields, count = node.mapping("a source"), _count(node)
        compute = fields["compute"].whole_number("compute", 0, limits.MAX_COUNT)
        copies = []  # the task, its name and the name of its first curve
        for entry in fields["tasks"].items("tasks"):
            task, curve = _task(entry, curves, compute, channels), _curve_names(entry, curves)[0]
            copies += [(task, name, curve) for name in _copies(_name(entry, curve), _count(entry))]
        tasks, task_names, firsts = zip(*copies, strict=True)
        numbered = [f"source {len(sources) + copy}" for copy in range(count)]
        names = _copies(_name(node, ""), count) if "name" in fields else numbered
        sources += [Source(tasks, compute)] * count
        source_names += names
        labels += [f"{source}: {task}" for source in names for task in task_names]
        curve_names += firsts * count
    problem = Problem(sources, channels, **timing)
    return Scenario(problem, tuple(labels), tuple(curve_names), tuple(source_names))


def _task(node: Node, curves: dict[str, Curve], compute: int, channels: int) -> Task:
    fields, used = node.mapping("a task"), _curve_names(node, curves)
    settings, modes = _numbers(fields), []
    for number, entry in enumerate(fields["modes"].items("modes") if "modes" in fields else []):
        curve = used[number]
        name = _name(entry, curve if used.count(curve) == 1 else f"{curve} {number}")
        modes.append(mode := _mode(entry, name, curves[curve]))
        if cause := mode.misfit(compute, channels):
            raise entry.fault(f"mode {quote(name)} can never be sent: {cause}.")
    try:
        task = Task(modes=modes, **settings) if modes else Task(curves[used[0]], **settings)
    except ProblemError as error:
        raise node.fault(f"{error}.") from None
    if task.slots > 1 and (cause := task.all_modes[0].misfit(compute, channels)):
        raise node.fault(f"task {quote(_name(node, used[0]))} can never be sent: {cause}.")
    return task


def _mode(node: Node, name: str, curve: Curve) -> Mode:
    fields = node.mapping("a mode")
    settings = _numbers({key: fields[key] for key in ("slots", "delivery") if key in fields})
    for key in ("compute", "channels"):
        if key in fields and isinstance(fields[key].value, list):
            parts = fields[key].items(key)
            settings[key] = [part.whole_number(key, 0, limits.MAX_COUNT) for part in parts]
        elif key in fields:
            settings[key] = fields[key].whole_number(key, 0, limits.MAX_COUNT)
    try:
        return Mode(curve, name=name, **settings)
    except ProblemError as error:
        raise node.fault(f"mode {quote(name)}: {error}.") from None


def _numbers(fields: dict[str, Node]) -> dict[str, Any]:
    whole = {key: fields[key].whole_number(key, *_WHOLE[key]) for key in fields if key in _WHOLE}
    return whole | {key: fields[key].number(key, *_REAL[key]) for key in fields if key in _REAL}


def _count(entry: Node) -> int:
    node = entry.mapping("an entry").get("count")
    return node.whole_number("count", 1, limits.MAX_TASKS) if node else 1


def _name(entry: Node, default: str) -> str:
    node = entry.mapping("an entry").get("name")
    return node.name("name") if node else default


def _copies(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {copy}" for copy in range(count)]


def read_curves(section: Node, scenario: Text) -> dict[str, Curve]:
    curves, total = {}, 0
    read = cache(read_curve)  # Many curves may scale one file.
    for name, node in section.mapping("curves").items():
        curves[name] = _curve(f"curve {quote(name)}", node, scenario, read)
        total += len(curves[name])
        if total > limits.MAX_TASK_AGES:
            raise node.fault(f"the curves hold more than {limits.MAX_TASK_AGES:,} values in all.")
    return curves


def _curve(what: str, node: Node, scenario: Text, read: _Reader) -> Curve:
    keys = node.value if isinstance(node.value, dict) else {}
    fields = node.fields(what, (), ("values", "file", "scale", *_FILE_OPTIONS)) if keys else {}
    if ("values" in fields) == ("file" in fields):
        raise node.fault(f"{what} must be either {{values: [1, 2, ...]}} or {{file: PATH}}.")
    if "file" in fields:
        values = _from_file(what, fields, scenario, read)
    else:
        node.fields(f"{what}, which has no file", ("values",), ("scale",))
        item_name = f"a value of {what}"
        values = np.array([item.number(item_name) for item in fields["values"].items("values")])
    if len(values) > limits.MAX_AGES:
        raise node.fault(
            f"{what} has {len(values):,} ages, above the limit of {limits.MAX_AGES:,}. "
            "Cut it short; its last value holds for all later ages."
        )
    scale = fields["scale"].number("scale", 0, limits.MAX_MAGNITUDE) if "scale" in fields else 1
    if float(np.abs(values).max()) * scale > limits.MAX_MAGNITUDE:
        raise node.fault(f"{what} has a value beyond {limits.MAX_MAGNITUDE:g}. Scale it down.")
    return values * scale


def _from_file(what: str, fields: dict[str, Node], scenario: Text, read: _Reader) -> Curve:
    name = fields["file"].text("file")
    options = {key: fields[key].text(key) for key in _FILE_OPTIONS if key in fields}
    try:
        return read(_locate(name, scenario.path.parent), **options)
    except InputError as error:
        place = f"This is {what}, on line {fields['file'].line} of {scenario.path}"
        if scenario.guessed and not name.isascii():
            place += ", which is not UTF-8 and was read as Windows-1252"
        raise InputError(f"{error} ({place}.)") from None


def _locate(name: str, folder: Path) -> Path:
    # A scenario written on Windows should work elsewhere.
    name = name.replace("\\", "/")
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    # Unlike Path's methods, these two never raise on a strange name.
    return next(filter(os.path.exists, paths), paths[0])
