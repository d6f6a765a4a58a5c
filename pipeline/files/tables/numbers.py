"""Cells to numbers, with a decimal point or a decimal comma and never a guess between them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from pipeline.errors import InputError
from pipeline.files.messages import GapError, fault, quote

_SPACES = " \u00a0\u202f\u2009'\u2019"
# Typographic minus signs, and the full-width forms that East Asian keyboards type.
_TO_ASCII = {0x2212: "-", 0x2013: "-"} | {ord(c) + 0xFEE0: c for c in "0123456789+-.,"}
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _notation(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACES}]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NOTATIONS = {mark: _notation(mark) for mark in ".,"}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_MISSING = re.compile(
    r"[+-]?(?:nan|inf|infinity)|n/?a|<na>|null|none|missing|[-?.\u2013\u2014]+|#[\w/]+[!?]|#n/?[av]",
    re.IGNORECASE,
)
# Such as 12.5 °C or $3. The ends of a date, a time of day, a rank and a file's name are no units.
_MEASURE = re.compile(
    r"([$€£¥]?)\s?([-+\u2212]?\d(?:[\d.,]*\d)?(?:[eE][-+]?\d+)?)\s?"
    r"(?!(?i:[ap]m|st|nd|rd|th|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b)"
    r"((?:[^\W\d_]|[%‰°℃℉$€£¥])(?:[^\s\d,;|]|(?<=[ms^])[23]){0,11})?"
)
UNSAVED = "#UNSAVED!"  # stands for a workbook's formula that has no stored value


@dataclass(frozen=True)
class Column:
    """The cells under one heading, and the line that each is on."""

    path: Path
    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def fault(self, row: int, message: str, kind: type[InputError] = InputError) -> InputError:
        return fault(self.path, self.lines[row], message, kind)

    def only(self, rows: Sequence[int] | np.ndarray) -> Self:
        cells, lines = [self.cells[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, cells=cells, lines=lines)


def plain_number(value: Any) -> float:
    """A number as Python reads it, or NaN if it is none or is not finite."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def is_number(cell: str) -> bool:
    return bool(_marks_that_fit(cell.translate(_TO_ASCII)))


def is_value(cell: str) -> bool:
    """Whether the cell stands where a number should, as NaN and 12% do. A heading does not."""
    return is_number(cell.strip("%$€£ \u00a0")) or bool(_MISSING.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is blank or says that it has no value. Infinity is a value, if a bad one."""
    is_word = cell != UNSAVED and "inf" not in cell.lower()
    return not cell or (is_word and bool(_MISSING.fullmatch(cell)))


def split_unit(cell: str) -> tuple[str, str]:
    """A number and its unit, or the cell as it is and no unit."""
    parts = _MEASURE.fullmatch(cell)
    return (parts[2], parts[1] + (parts[3] or "")) if parts else (cell, "")


def without_unit(column: Column) -> tuple[Column, str]:
    """The bare numbers, and the unit that every one of them has."""
    first = next((row for row, cell in enumerate(column.cells) if not is_missing(cell)), None)
    if first is None or not (unit := split_unit(column.cells[first])[1]):
        return column, ""
    cells, units = zip(*map(split_unit, column.cells), strict=True)
    for row, own in enumerate(units):
        if own != unit and is_number(cells[row]):
            raise column.fault(
                row,
                f"{quote(column.cells[row])} is not in {quote(unit)}, as line "
                f"{column.lines[first]} is. Save column {quote(column.name)} in one unit.",
            )
    return replace(column, cells=cells), unit


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        marks = _marks_that_fit(cell.translate(_TO_ASCII))
        if len(marks) == 1:
            return marks[0]
    return None


def parse_numbers(column: Column, decimal: str | None, usual: str) -> np.ndarray:
    """Read a column as finite numbers, or refuse it with the line at fault.

    `decimal` is the user's word on the mark. Without it the cells decide, and `usual` settles a
    column in which every mark could also separate thousands, as in 1,234.
    """
    values = _parse_plain(column.cells) if (decimal or usual) == "." else None
    if values is None:
        values = _parse_local(column, decimal, usual)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise column.fault(row, f"{quote(column.cells[row])} is too large a number.")
    return values


def _marks_that_fit(cell: str) -> list[str]:
    return [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell)]


def _parse_plain(cells: Sequence[str]) -> np.ndarray | None:
    if _NOT_PLAIN.search("".join(cells)):
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _parse_local(column: Column, decimal: str | None, usual: str) -> np.ndarray:
    cells = [cell if cell.isascii() else cell.translate(_TO_ASCII) for cell in column.cells]
    mark = decimal or shown_mark(cell for cell in cells if not cell.isdigit()) or usual
    other = _OTHER[mark]
    groups_thousands = decimal is not None or any(
        other in cell and _marks_that_fit(cell) == [mark] for cell in cells
    )
    to_plain = str.maketrans(mark, ".", other + _SPACES)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if not _NOTATIONS[mark].fullmatch(cell):
            kind = GapError if is_missing(cell) else InputError
            raise column.fault(row, _why_unreadable(column.name, cell, mark), kind)
        if other in cell and not groups_thousands and _EITHER_WAY.fullmatch(cell):
            raise column.fault(
                row,
                f"{quote(cell)} could be {cell.replace(other, '')} or a number with three "
                "decimals. Set the decimal option to '.' or ',' to say which is the decimal mark.",
            )
        values[row] = float(cell.translate(to_plain))
    return values


def _why_unreadable(name: str, cell: str, mark: str) -> str:
    if not cell:
        return f"column {quote(name)} has no value. Fill it in."
    if cell == UNSAVED:
        return (
            f"the formula in column {quote(name)} has no stored value. Open the workbook in a "
            "spreadsheet program and save it, which works the formulas out."
        )
    start = f"{quote(cell)} in column {quote(name)}"
    if is_number(cell):
        return f"{start} does not fit the column's decimal {_MARK_NAMES[mark]}. Use one notation."
    if cell.endswith("%"):
        return f"{start} is a percentage, which could mean two scales. Save it as a plain number."
    return f"{start} is not a finite number. Correct it, or remove the line if it is not data."
