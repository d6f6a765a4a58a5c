"""Read YAML or JSON as a tree of nodes that know their lines, within limits that hold meanwhile.

The tree is built from the parser's events. No tag constructs an object, and an alias shares its
anchor's node, so a few lines that expand to billions of values are counted and never written out.

YAML's own typing has traps: `1e-9` is text, `010` is 8 and `no` is false. Here a value stays text
until its reader asks for a number.
"""

import json
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from pipeline.errors import InputError
from pipeline.files.limits import MAX_DOCUMENT_BYTES, MAX_DOCUMENT_DEPTH, MAX_DOCUMENT_VALUES, MIB
from pipeline.files.messages import fault, quote, suggestion
from pipeline.files.text import Text, comparable

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NULLS = ("", "~", "null", "Null", "NULL")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")}
_MERGE_KEY = "<<"
_SURROGATE_PAIR = re.compile(r"\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(slots=True)
class Node:
    """One value of a document. `size` counts it and all under it, with aliases written out."""

    path: Path
    line: int
    value: "str | list[Node] | dict[str, Node]"
    quoted: bool = False
    size: int = 1
    key_lines: dict[str, int] | None = None

    def fault(self, message: str) -> InputError:
        return fault(self.path, self.line, message)

    def mapping(self, what: str) -> "dict[str, Node]":
        if not isinstance(self.value, dict):
            raise self._wrong_type(what, "a mapping of 'key: value' pairs")
        return self.value

    def fields(
        self, what: str, required: Collection[str], optional: Collection[str] = ()
    ) -> "dict[str, Node]":
        """Return a mapping that has all of the required keys and no unknown ones."""
        fields = self.mapping(what)
        known = [*required, *optional]
        for key, line in (self.key_lines or {}).items():
            if key not in known:
                advice = suggestion(key, known)
                if key.isdigit():
                    advice = "If it ends a number with a decimal comma, write a point."
                elif ":" in key:
                    advice = "Put a space after the colon."
                raise fault(self.path, line, f"unknown key {quote(key)} in {what}. {advice}")
        for key in required:
            if key not in fields:
                raise self.fault(f"{what} has no {key!r}. Add it.")
        return fields

    def items(self, what: str) -> "list[Node]":
        if not isinstance(self.value, list):
            raise self._wrong_type(what, "a list")
        if not self.value:
            raise self.fault(f"{what} is an empty list. Give at least one.")
        return self.value

    def text(self, what: str) -> str:
        if not isinstance(self.value, str) or self._is_null() or not self.value:
            raise self._wrong_type(what, "text")
        return self.value

    def name(self, what: str) -> str:
        """Return text on one line that is safe to print."""
        name = comparable(self.text(what))
        if not name or re.search("[\x00-\x1f\x7f-\x9f]", name):
            raise self._wrong_type(what, "printable text")
        return name

    def number(self, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        value = self._finite(what, "a finite number")
        if not low <= value <= high:
            raise self.fault(f"{what} is {quote(str(self.value))}, outside {low:g} to {high:g}.")
        return value

    def whole_number(self, what: str, low: int, limit: int) -> int:
        value = self._finite(what, "a whole number")
        if not value.is_integer():
            raise self._wrong_type(what, "a whole number")
        if value < low:
            raise self.fault(f"{what} must be at least {low}, not {value:g}.")
        if value > limit:
            raise self.fault(f"{what} is {value:,.12g}, above the limit of {limit:,}.")
        return int(value)

    def _finite(self, what: str, expected: str) -> float:
        if isinstance(self.value, str) and not self.quoted and _NUMBER.fullmatch(self.value):
            value = float(self.value)
            if math.isfinite(value):
                return value
        advice = ""
        if isinstance(self.value, str) and re.fullmatch(r"[+-]?[0-9.]+,[0-9.,]+", self.value):
            advice = " Write a decimal point, and no thousands separator."
        elif self.quoted and _NUMBER.fullmatch(str(self.value)):
            advice = " Remove the quotation marks."
        raise self._wrong_type(what, expected, advice)

    def _is_null(self) -> bool:
        return not self.quoted and self.value in _NULLS

    def _wrong_type(self, what: str, expected: str, advice: str = "") -> InputError:
        if isinstance(self.value, str):
            found = "empty" if self._is_null() else quote(self.value)
        else:
            found = "a list" if isinstance(self.value, list) else "a mapping"
        return self.fault(f"{what} must be {expected}, but is {found}.{advice}")


def is_json_object(content: str) -> bool:
    return bool(re.match(r'(?:\s|//.*+)*+\{(?:\s|//.*+)*+["}]', content))


def parse_document(text: Text) -> Node:
    if len(text.content) > MAX_DOCUMENT_BYTES:
        limit = f"{MAX_DOCUMENT_BYTES / MIB:g} MiB"
        raise fault(text.path, None, f"the file is larger than the limit of {limit}.")
    if match := _UNPRINTABLE.search(text.content):
        line = text.content.count("\n", 0, match.start()) + 1
        raise fault(text.path, line, f"remove the control character {match[0]!r}.")
    content = _as_yaml(text.content)
    try:
        return _Builder(text, yaml.parse(content, Loader=_LOADER)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_fault(text, error) from None


def _as_yaml(content: str) -> str:
    """Mend what JSON files hold and YAML does not allow, and spaces pasted from a web page."""
    if is_json_object(content):
        content = re.sub(r"(?m)^[ \t]*//.*", "", content)
        content = _SURROGATE_PAIR.sub(
            lambda match: match[0] if match[0] == "\\\\" else json.loads(f'"{match[0]}"'), content
        ).replace("\t", " ")
    if "\u00a0" in content:
        layout = r"(?m)^[ \u00a0-]+|[:,][ \u00a0]+|(?<![ \u00a0])[ \u00a0]+(?=$|#)"
        content = re.sub(layout, lambda match: match[0].replace("\u00a0", " "), content)
    return content


def _syntax_fault(text: Text, error: yaml.MarkedYAMLError) -> InputError:
    lines = text.content.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1, len(lines)) if error.problem_mark else 1
    message = f"this is not valid YAML or JSON: {error.problem}"
    if error.context and error.context_mark and error.context_mark.line + 1 != line:
        message += f" {error.context} that starts on line {error.context_mark.line + 1}"
    advice = "Check the indentation, brackets and quotation marks."
    if re.match(r" *\t", lines[line - 1]):
        advice = "Indent with spaces, not tabs."
    elif "escape" in message or "hexdecimal" in message:
        advice = "Write a path with forward slashes."
    return fault(text.path, line, f"{message}. {advice}")


class _Builder:
    def __init__(self, text: Text, events: Iterator[Any]) -> None:
        self._path = text.path
        self._events = events
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, depth=1)
                if node.value == "":
                    continue  # A closing "---" starts a document with nothing in it.
                if root is not None:
                    raise node.fault("a second document starts here. Keep one to a file.")
                root = node
        if root is None:
            raise fault(self._path, None, "the file holds only comments.")
        return root

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                message = f"*{event.anchor} refers to no finished &{event.anchor} above it."
                raise fault(self._path, line, message)
            node = self._anchors[event.anchor]
            self._count(node.size, line)
            return node
        if event.tag is not None and event.tag not in _STANDARD_TAGS:
            raise fault(self._path, line, f"the tag {quote(event.tag)} is not allowed. Remove it.")
        if depth > MAX_DOCUMENT_DEPTH:
            raise fault(self._path, line, f"nesting is deeper than {MAX_DOCUMENT_DEPTH} levels.")
        before = self._values
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(self._path, line, event.value, quoted=bool(event.style))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self._list(line, depth)
        else:
            node = self._mapping(line, depth)
        node.size = self._values - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count(self, values: int, line: int) -> None:
        self._values += values
        if self._values > MAX_DOCUMENT_VALUES:
            raise fault(
                self._path,
                line,
                f"the file holds more than the limit of {MAX_DOCUMENT_VALUES:,} values, counting "
                "each alias in full. Repeat with 'count', and keep long curves in their own files.",
            )

    def _list(self, line: int, depth: int) -> Node:
        items, gaps, end = [], [], None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._node(event, depth + 1))
            if end is not None:
                start = event.start_mark
                gaps.append(start.column - end.column if start.line == end.line else 0)
            end = event.end_mark
        if 1 in gaps and max(gaps) > 1 and (1, 1) not in pairwise(gaps):
            _refuse_decimal_commas(items, gaps)
        return Node(self._path, line, items)

    def _mapping(self, line: int, depth: int) -> Node:
        fields: dict[str, Node] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._node(event, depth + 1)
            if not isinstance(key.value, str):
                raise key.fault("a key must be a name, not a list or a mapping.")
            name = comparable(key.value)
            if name in fields:
                raise key.fault(f"{quote(name)} is already on line {lines[name]}. Keep only one.")
            lines[name] = key.line
            fields[name] = self._node(next(self._events), depth + 1)
        if merged := fields.pop(_MERGE_KEY, None):
            del lines[_MERGE_KEY]
            for base in merged.value if isinstance(merged.value, list) else [merged]:
                for name, value in base.mapping(f"what follows {_MERGE_KEY}").items():
                    fields.setdefault(name, value)
                    lines.setdefault(name, (base.key_lines or {})[name])
        return Node(self._path, line, fields, key_lines=lines)


def _refuse_decimal_commas(items: list[Node], gaps: list[int]) -> None:
    """YAML reads [1,5, 2,5] as four numbers, where its writer meant two."""
    pairs = [pair for pair, gap in zip(pairwise(items), gaps, strict=True) if gap == 1]
    if all(isinstance(node.value, str) for pair in pairs for node in pair):
        texts = [f"{left.value},{right.value}" for left, right in pairs]
        if all(re.fullmatch(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", text) for text in texts):
            raise pairs[0][0].fault(
                f"{quote(texts[0])} could be one number or two. Write a decimal point, or a space "
                "after every comma."
            )
