"""The `curves` section of a scenario: lists of values, and files beside the scenario."""

import os
import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files.messages import quote
from pipeline.files.scenarios.curve import read_curve
from pipeline.files.scenarios.nodes import Node
from pipeline.files.text import Text
from scheduler import limits

Curve = NDArray[np.float64]
_Loaded = dict[tuple[str, ...], Curve]

_FILE_OPTIONS = ("column", "video", "task", "encoding", "decimal")


def read_curves(section: Node, scenario: Text) -> dict[str, Curve]:
    curves, total = {}, 0
    loaded: _Loaded = {}
    for name, node in section.mapping("curves").items():
        curves[name] = _curve(f"curve {quote(name)}", node, scenario, loaded)
        total += len(curves[name])
        if total > limits.MAX_TASK_AGES:
            raise node.fault(f"the curves hold more than {limits.MAX_TASK_AGES:,} values in all.")
    return curves


def _curve(what: str, node: Node, scenario: Text, loaded: _Loaded) -> Curve:
    keys = node.value if isinstance(node.value, dict) else {}
    fields = node.fields(what, (), ("values", "file", "scale", *_FILE_OPTIONS)) if keys else {}
    if ("values" in fields) == ("file" in fields):
        raise node.fault(f"{what} must be either {{values: [1, 2, ...]}} or {{file: PATH}}.")
    if "file" in fields:
        values = _from_file(what, fields, scenario, loaded)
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


def _from_file(what: str, fields: dict[str, Node], scenario: Text, loaded: _Loaded) -> Curve:
    name = fields["file"].text("file")
    options = {key: fields[key].text(key) for key in _FILE_OPTIONS if key in fields}
    key = (name, *(options.get(option, "") for option in _FILE_OPTIONS))
    if key not in loaded:
        try:
            loaded[key] = read_curve(_locate(name, scenario.path.parent), **options)
        except InputError as error:
            place = f"This is {what}, on line {fields['file'].line} of {scenario.path}"
            if scenario.guessed and not name.isascii():
                place += ", which is not UTF-8 and was read as Windows-1252"
            raise InputError(f"{error} ({place}.)") from None
    return loaded[key]


def _locate(name: str, folder: Path) -> Path:
    # A scenario written on Windows should work elsewhere.
    name = name.replace("\\", "/")
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    # Unlike Path's methods, these two never raise on a strange name.
    return next(filter(os.path.exists, paths), paths[0])
