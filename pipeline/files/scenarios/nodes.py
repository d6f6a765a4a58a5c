"""Values of a YAML or JSON document that know their line, and are typed by what is asked of them.

YAML's own typing has traps: `1e-9` is text, `010` is 8 and `no` is false. Here a value stays text
until its reader asks for a number.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files.messages import fault, quote, suggestion
from pipeline.files.text import comparable

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class Node:
    """`size` counts the values in and under the node, with every alias written out."""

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
        """A mapping with all of the required keys and no unknown ones."""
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
        """Text on one line that is safe to print."""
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
