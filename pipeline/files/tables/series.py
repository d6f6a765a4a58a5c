"""A recorded series: one value per slot."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.files.messages import GapError, quote
from pipeline.files.tables.index import HEADINGS, Index, find_index, place_rows
from pipeline.files.tables.layout import stem
from pipeline.files.tables.packed import read_table_text
from pipeline.files.tables.table import Table

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RecordedSeries:
    """A file's rows in slot order. NaN marks a missing value in a row that has others."""

    heading: str
    values: np.ndarray
    input_headings: tuple[str, ...]
    inputs: np.ndarray | None  # (slots, k), if any were asked for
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
) -> np.ndarray:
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
    """Read a column and its `inputs`. `header` says whether a first row of numbers is one."""
    text = read_table_text(Path(path), encoding, decimal, sheet)
    if header is not None:
        text = replace(text, header=header)
    wanted = [*inputs] if column is None else [column, *inputs]
    table = Table(text, {*HEADINGS, *map(stem, wanted or ["count"])}, decimal, wanted)
    value = None if column is None else table.find(column)
    index = find_index(table, value)
    found = [_only_value(table, index) if value is None else value, *map(table.find, inputs)]
    if len(set(found[1:])) < len(inputs):
        raise InputError(f"{path}: the inputs name one column twice; give each once")
    try:
        rows, breaks, slot = _rows_in_order(table, index, found, allow_gaps)
    except GapError as error:
        raise GapError(f"{error} `--gaps skip` uses a series with holes.") from None

    # A row with no value is as good as no row.
    kept = np.flatnonzero(~np.isnan(rows).all(axis=1))
    stretch = np.searchsorted(breaks, kept, "right")
    breaks = np.flatnonzero((np.diff(kept) > 1) | (np.diff(stretch) > 0)) + 1
    given = rows[kept, 1:] if inputs else None
    heading, *others = (table.names[place] for place in found)
    after_gaps = tuple(breaks.tolist())
    return RecordedSeries(heading, rows[kept, 0], tuple(others), given, after_gaps, slot)


def _only_value(table: Table, index: Index | None) -> int:
    others: set[int | None] = set()
    if index:
        others = {*index.columns, *(i for i, n in enumerate(table.names) if stem(n) in HEADINGS)}
        if 0 not in others and set(table.numeric) - others - {0} and table.first_column_counts_up():
            others.add(0)
    return table.only_choice([i for i in table.numeric if i not in others], others)


def _rows_in_order(
    table: Table, index: Index | None, wanted: Sequence[int], allow_gaps: bool
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The wanted columns side by side, the rows that follow a gap, and a slot in seconds."""
    columns = table.columns(*wanted, *(index.columns if index else ()))
    values, keys = columns[: len(wanted)], columns[len(wanted) :]
    rows = np.column_stack([table.measures(column, allow_gaps) for column in values])
    if index:
        if found := place_rows(table, index, keys, rows, allow_gaps, wanted):
            return rows[found.order], found.breaks, found.slot_seconds
        if np.isnan(rows[0]).all():
            raise keys[0].fault(0, "this row has no value and no known time. Remove it.")
        log.warning(
            "%s: column %s holds no numbers or known dates, so the rows are taken in file order "
            "and gaps cannot be noticed.",
            *(table.path, quote(keys[0].name)),
        )
    if allow_gaps:
        return rows, np.searchsorted(values[0].lines, table.empty_lines(values[0])), None
    table.check_no_row_is_lost(values[0])
    return rows, np.empty(0, np.intp), None
