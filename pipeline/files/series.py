"""A recorded series: one value per slot."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files.layout import stem
from pipeline.files.messages import GapError, quote
from pipeline.files.numbers import Column, is_missing
from pipeline.files.order import Slots, readings_of_dates, slots_by_count, slots_by_time
from pipeline.files.packed import read_table_text
from pipeline.files.table import Table

log = logging.getLogger(__name__)

_COUNTERS = tuple(
    noun + suffix
    for noun in ("slot", "timeslot", "frame", "step", "timestep")
    for suffix in ("", "id", "index", "idx", "no", "nr", "num", "number")
)
_CLOCKS = (
    *("t", "time", "times", "timems", "timesec", "timestamp", "timestampms", "datetime"),
    *("seconds", "date"),
)
# These may only number the rows of an export, so a real counter or a clock comes first.
_ROW_NUMBERS = ("index", "idx", "row", "unnamed0")
_INDEXES = (*_COUNTERS, *_CLOCKS, *_ROW_NUMBERS)


@dataclass(frozen=True)
class RecordedSeries:
    """A file's rows in slot order. NaN marks a missing value in a row that has others."""

    heading: str
    values: NDArray[np.float64]
    input_headings: tuple[str, ...]
    inputs: NDArray[np.float64] | None  # (slots, k), if any were asked for
    breaks: tuple[int, ...]  # the slots that follow missing rows
    slot_seconds: float | None = None  # if a column of times shows it

    @property
    def is_own_input(self) -> bool:
        return self.inputs is None or self.heading in self.input_headings

    @property
    def blanks(self) -> int:
        """How many rows lack a value."""
        columns = [self.values] if self.inputs is None else [self.values, self.inputs]
        return int(np.isnan(np.column_stack(columns)).any(axis=1).sum())


def read_series(
    path: str | Path,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> NDArray[np.float64]:
    """The values in slot order. Without `column`, the file must have one column of values."""
    return read_recording(path, column, encoding=encoding, decimal=decimal).values


def read_recording(
    path: str | Path,
    column: str | None = None,
    inputs: Sequence[str] = (),
    *,
    allow_gaps: bool = False,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> RecordedSeries:
    """A column and the `inputs` beside it. `header` says whether a first row of numbers is one."""
    text = read_table_text(Path(path), encoding, decimal, sheet)
    if header is not None:
        text = replace(text, header=header)
    wanted = [*inputs] if column is None else [column, *inputs]
    table = Table(text, {*_INDEXES, *map(stem, wanted or ["count"])}, decimal, wanted)
    index, value = _index_and_value(table, column)
    found = [value, *map(table.find, inputs)]
    if len(set(found[1:])) < len(inputs):
        raise InputError(f"{path}: the inputs name one column twice; give each once")
    try:
        rows, breaks = _rows_in_order(table, index, found, allow_gaps)
    except GapError as error:
        raise GapError(f"{error} `--gaps skip` uses a series with holes.") from None

    # A row with no value is as good as no row.
    kept = np.flatnonzero(~np.isnan(rows).all(axis=1))
    stretch = np.searchsorted(breaks, kept, "right")
    breaks = np.flatnonzero((np.diff(kept) > 1) | (np.diff(stretch) > 0)) + 1
    given = rows[kept, 1:] if inputs else None
    heading, *others = (table.names[place] for place in found)
    return RecordedSeries(heading, rows[kept, 0], tuple(others), given, tuple(breaks.tolist()))


def _index_and_value(table: Table, column: str | None) -> tuple[int | None, int]:
    value = None if column is None else table.find(column)
    index = None if table.single else table.recognise(_INDEXES, besides=value)
    numbered = (index is None or value is None) and 0 not in (index, value)
    numbered = numbered and table.first_column_counts_up()
    if index is None and numbered:
        index = 0
    if value is None:
        others = {i for i, name in enumerate(table.names) if stem(name) in _INDEXES}
        others = set() if index is None else others | {0 if numbered else index}
        value = table.only_choice([i for i in table.numeric if i not in others], others)
    return index, value


def _rows_in_order(
    table: Table, index: int | None, wanted: Sequence[int], allow_gaps: bool
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The wanted columns side by side, and the rows that follow a gap."""
    columns = table.columns(*wanted, *([] if index is None else [index]))
    rows = np.column_stack([_numbers(table, part, allow_gaps) for part in columns[: len(wanted)]])
    if index is not None:
        if slots := _slots(table, index, columns[-1], wanted[0], allow_gaps):
            return rows[slots[0]], slots[1]
        if np.isnan(rows[0]).all():
            raise columns[-1].fault(0, "this row has no value and no known time. Remove it.")
        log.warning(
            "%s: column %s holds no numbers or known dates, so the rows are taken in file order "
            "and gaps cannot be noticed.",
            *(table.path, quote(columns[-1].name)),
        )
    if allow_gaps:
        return rows, np.searchsorted(columns[0].lines, table.empty_lines(columns[0]))
    table.check_no_row_is_lost(columns[0])
    return rows, np.empty(0, np.intp)


def _numbers(table: Table, column: Column, allow_gaps: bool) -> NDArray[np.float64]:
    if not allow_gaps:
        return table.numbers(column)
    rows = [row for row, cell in enumerate(column.cells) if not is_missing(cell)]
    if not rows:
        raise column.fault(0, f"column {quote(column.name)} has no value in any row.")
    cells, lines = [column.cells[row] for row in rows], [column.lines[row] for row in rows]
    values = np.full(len(column.cells), np.nan)
    values[rows] = table.numbers(replace(column, cells=cells, lines=lines))
    return values


def _slots(table: Table, index: int, keys: Column, value: int, allow_gaps: bool) -> Slots | None:
    if index in table.numeric:
        try:
            numbers = table.numbers(keys)
        except GapError as error:  # a row with no place is no gap to skip
            raise InputError(str(error)) from None
        if stem(keys.name) in _CLOCKS:
            return slots_by_time(keys, numbers, allow_gaps)
        return slots_by_count(keys, numbers, None, allow_gaps)

    date = table.recognise(["date"], besides=value)
    if date not in (None, index):
        (days,) = table.columns(date)
        cells = [f"{day} {time}" for day, time in zip(days.cells, keys.cells, strict=True)]
        keys = Column(keys.path, keys.name, cells, keys.lines)
    # Day and month the wrong way round leave gaps, which tells the two readings apart.
    readings, refusals = [], []
    for seconds in readings_of_dates(keys):
        try:
            slots = slots_by_time(keys, seconds, allow_gaps)
        except InputError as refusal:
            refusals.append((np.ptp(seconds), refusal))
            continue
        if not len(slots[1]):
            return slots
        readings.append((np.ptp(seconds), slots))
    if readings:
        return min(readings, key=lambda pair: pair[0])[1]
    if refusals:
        raise min(refusals, key=lambda pair: pair[0])[1]
    return None
