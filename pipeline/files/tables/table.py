"""A delimited text file, from which only the wanted columns are kept."""

import csv
import logging
import re
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from pipeline.errors import InputError
from pipeline.files.limits import MAX_CELL_CHARACTERS, MAX_LINE_CHARACTERS, MAX_TABLE_ROWS
from pipeline.files.messages import GapError, fault, listing, quote, suggestion
from pipeline.files.tables.header import settle_header
from pipeline.files.tables.layout import (
    SINGLE_COLUMN,
    Row,
    counts_up,
    find_layout,
    fold,
    stem,
    trim,
)
from pipeline.files.tables.numbers import (
    Column,
    is_missing,
    is_value,
    parse_numbers,
    shown_mark,
    without_unit,
)
from pipeline.files.text import Text
from pipeline.progress import counted

log = logging.getLogger(__name__)

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def _check_size(text: Text) -> None:
    if text.content.count("\n") > MAX_TABLE_ROWS:
        raise fault(text.path, None, f"there are more lines than the limit of {MAX_TABLE_ROWS:,}.")
    for long in re.finditer(rf"(?m)^.{{{MAX_CELL_CHARACTERS + 1},}}", text.content):
        if len(long[0]) > MAX_LINE_CHARACTERS:
            cause = f"the line is over the limit of {MAX_LINE_CHARACTERS:,} characters"
        elif max(map(len, re.split(r"[,;|\s]", long[0]))) > MAX_CELL_CHARACTERS:
            cause = f"a cell is over the limit of {MAX_CELL_CHARACTERS:,} characters"
        else:
            continue
        line = text.content.count("\n", 0, long.start()) + 1
        raise fault(text.path, line, f"{cause}. Put a value per row.")


class Table:
    """Columns are numbered from 0. Those without a heading are named by position, from 1."""

    def __init__(
        self,
        text: Text,
        headings: Collection[str],
        decimal: str | None,
        wanted: Collection[str] = (),
    ) -> None:
        if decimal not in (None, ".", ","):
            raise fault(text.path, None, f"the decimal mark must be '.' or ',', not {decimal!r}.")
        _check_size(text)
        self.path = text.path
        self._text = text
        self._decimal = decimal
        self._values: dict[int, np.ndarray] = {}
        layout = find_layout(text, headings, decimal, wanted)
        self._layout = layout = settle_header(text, layout, headings, wanted)
        self.numeric = layout.numeric
        header = layout.header
        self.headings = list(header.cells) if header else [""] * layout.width
        self.headings[0] = trim(self.headings[0].removeprefix("#"))
        self.names = [heading or str(i + 1) for i, heading in enumerate(self.headings)]
        self.header_line = header.line if header else None
        self._lines_above = header.last_line if header else layout.sample[0].line - 1
        # A spreadsheet may add empty columns to either side.
        rows = [header, *layout.sample] if header else layout.sample
        self.single = sum(any(row.cell(i) for row in rows) for i in range(len(self.names))) == 1
        if header and not any(stem(heading) in headings for heading in self.headings):
            self._warn_if_header_is_unsure(header)
        for row in layout.sample:
            if any(row.cell(i) for i in self.numeric if i >= len(self.names)):
                raise self._wrong_width(row.line, len(row.cells))

    def __len__(self) -> int:
        return len(self._plain[0] if self._plain else self.every_column[0].cells)

    def find(self, name: str) -> int:
        """The column that the user calls `name`, in any case and with or without its unit."""
        found = [i for i, own in enumerate(self.names) if own == name]
        for loosely in (fold, stem) if fold(name) else ():
            found = found or [i for i, own in enumerate(self.names) if loosely(own) == fold(name)]
        if found:
            return self._only(found)
        message = f"there is no column {quote(name)}. {suggestion(name, self.names)}"
        raise fault(self.path, self.header_line, message + self.encoding_hint(name))

    def recognise(self, stems: Sequence[str], besides: int | None = None) -> int | None:
        """The column with the earliest of these headings."""
        own = [stem(heading) for heading in self.headings]
        for wanted in stems:
            if found := [i for i, name in enumerate(own) if name == wanted and i != besides]:
                return self._only(found)
        return None

    def sample(self, index: int) -> list[str]:
        """The first cells of a column that are not blank."""
        return [cell for row in self._layout.sample if (cell := row.cell(index))]

    def first_column_counts_up(self) -> bool:
        """Whether the first of several columns numbers the rows, whatever it is called."""
        if self.single or 0 not in self.numeric:
            return False
        return counts_up([cells[0] for _, cells in self._rows() if cells])

    def only_choice(self, choices: Sequence[int], others: Collection[int | None]) -> int:
        """The value column when the user names none. `others` are known not to be it."""
        choices = [i for i in choices if i or not self._layout.row_names]
        # With no column of numbers, reading the one that is left says what is wrong with it.
        choices = choices or [i for i in range(len(self.names)) if i not in others]
        if len(choices) == 1:
            return choices[0]
        if not choices:
            raise fault(self.path, self.header_line, "there is no column of values.")
        names = listing(self.names[i] for i in choices)
        message = (
            f"several columns could hold the values: {names}. Pick one with the column option."
        )
        if not self.header_line and len(self.names) == 2 and self._layout.delimiter == ",":
            message += " If the commas are decimal commas, set the decimal option to ','."
        raise fault(self.path, self.header_line, message)

    def encoding_hint(self, name: str) -> str:
        if self._text.guessed and not name.isascii():
            return " The file was read as Windows-1252; set the encoding option if it is not."
        return ""

    def columns(self, *indices: int, where: Mapping[int, str] | None = None) -> list[Column]:
        """These columns of the rows that match `where`, when the rows carry their own order."""
        lines = array("q")
        kept: list[list[str]] = [[] for _ in indices]
        for line, cells in self._rows():
            if cells and not (where and any(cells[i] != cell for i, cell in where.items())):
                lines.append(line)
                for index, column in zip(indices, kept, strict=True):
                    column.append(cells[index])
        return [
            Column(self.path, self.names[index], cells, lines)
            for index, cells in zip(indices, kept, strict=True)
        ]

    def column_in_file_order(self, index: int, where: Mapping[int, str] | None = None) -> Column:
        """A column whose rows have only their position, so that a lost row would move the rest."""
        (column,) = self.columns(index, where=where)
        self.check_no_row_is_lost(column)
        return column

    def check_no_row_is_lost(self, column: Column) -> None:
        empty = self.empty_lines(column)
        if empty and self.single:
            message = (
                "this empty row may be a missing value, and skipping it would move every later "
                "one. Fill it in, remove it, or add a column that numbers the rows."
            )
            raise fault(self.path, empty[0], message, GapError)
        if empty:
            log.warning(
                "%s, line %d: skipped an empty row (%d in all). No column numbers the rows, so "
                "fill it in if it stands for a missing value.",
                *(self.path, empty[0], len(empty)),
            )

    def empty_lines(self, column: Column) -> list[int]:
        """List the empty lines among a column's rows, which may stand for missing values."""
        empty: list[int] = []
        last: list[str] = []
        for line, cells in self._rows():
            if not cells and column.lines and column.lines[0] < line < column.lines[-1]:
                empty.append(line)
            last = cells or last
        if summary := _SUMMARIES.intersection(cell.casefold().rstrip(":") for cell in last):
            raise column.fault(-1, f"this row is a {summary.pop()} and not data. Remove it.")
        double_spaced = len(empty) > 2 and set(np.diff(column.lines)) == {2}
        return [] if double_spaced else empty

    def numbers(self, column: Column) -> np.ndarray:
        return parse_numbers(column, self._decimal, self._usual_mark)

    def measures(self, column: Column, allow_gaps: bool) -> np.ndarray:
        """Read numbers that may all have one unit. If gaps are allowed, a missing one is NaN."""
        column = without_unit(column)[0]
        try:
            return self.numbers(column)
        except GapError:
            if not allow_gaps:
                raise
        rows = [row for row, cell in enumerate(column.cells) if not is_missing(cell)]
        if not rows:
            raise column.fault(0, f"column {quote(column.name)} has no value in any row.")
        values = np.full(len(column.cells), np.nan)
        values[rows] = self.numbers(column.only(rows))
        return values

    def values(self, index: int) -> np.ndarray:
        """A whole column's numbers, with NaN where one is missing."""
        if self._plain and index in self.numeric and np.isfinite(self._plain[index]).all():
            return self._plain[index]
        if index not in self._values:
            column = self.every_column[index]
            is_blank = all(map(is_missing, column.cells))
            blank = np.full(len(self), np.nan)
            self._values[index] = blank if is_blank else self.measures(column, allow_gaps=True)
        return self._values[index]

    def words(self, index: int) -> Sequence[str]:
        if self._plain and index not in self.numeric:
            return list(map(trim, self._plain[index]))
        return self.every_column[index].cells

    @cached_property
    def every_column(self) -> list[Column]:
        return self.columns(*range(len(self.names)))

    @cached_property
    def _plain(self) -> list[np.ndarray]:
        """Read the columns with NumPy, which is several times quicker, if nothing is unusual."""
        if (self._decimal or self._usual_mark) != ".":
            return []
        kinds = [(f"f{i}", float if i in self.numeric else object) for i in range(len(self.names))]
        lines = self._text.content.split("\n")[self._lines_above :]
        delimiter = self._layout.delimiter.strip(" ") or None
        if not any(lines) or (0 not in self.numeric and "\n#" in self._text.content):
            return []
        try:
            rows = np.loadtxt(lines, kinds, None, delimiter, ndmin=1, quotechar='"')
        except ValueError:
            return []
        # A stray quotation mark would have swallowed lines.
        return [rows[name] for name, _ in kinds] if len(rows) == sum(map(bool, lines)) else []

    @cached_property
    def _usual_mark(self) -> str:
        sample = (row.cell(i) for row in self._layout.sample for i in self.numeric)
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        return shown_mark(sample) or ("," if self._layout.delimiter == ";" else ".")

    def _only(self, found: list[int]) -> int:
        if len(found) > 1:
            places = " and ".join(str(i + 1) for i in found[:2])
            message = f"columns {places} are both called {quote(self.names[found[0]])}. Rename one."
            raise fault(self.path, self.header_line, message)
        return found[0]

    def _warn_if_header_is_unsure(self, header: Row) -> None:
        """A damaged first row looks like a header, and the header above it like a title."""
        cells = [header.cell(i) for i in self.numeric]
        if all(re.match(r"\W*\d", cell) and not is_value(cell) for cell in cells):
            message = "%s, line %d: took %s for the header. If it is data, correct it."
            log.warning(message, self.path, header.line, listing(header.cells))
            return
        for above in self._layout.titles[-1:]:
            alike = list(map(bool, above.cells)) == list(map(bool, header.cells))
            if alike and above.last_line + 1 == header.line and above.cells[0][:1] != "#":
                log.warning(
                    "%s, line %d: took %s for the header, and the text above it for a title.",
                    *(self.path, header.line, listing(header.cells)),
                )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and its cells, one per heading. An empty row has none."""
        layout, width = self._layout, len(self.names)
        skipped, content = self._lines_above, self._text.content
        if layout.delimiter != " " and '" ' in content:
            # The strict reader, which notices a stray quote, allows no space after a closing one.
            content = re.sub(rf'" +(?={re.escape(layout.delimiter)}|\n|\Z)', '"', content)
        source = (match[0] for match in islice(re.finditer(r".*\n|.+", content), skipped, None))
        reader = csv.reader(source, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
        quotes_blanks = '\n""' in content
        line = skipped + 1
        try:
            for raw in counted(reader, f"Reading {self.path.name}", content.count("\n")):
                cells = list(map(trim, raw))
                if not any(cells):
                    # A lone "" is how CSV writers tell a blank value from an empty line.
                    blank = raw == [""] and layout.delimiter == SINGLE_COLUMN
                    yield line, cells if blank and quotes_blanks else []
                elif not (cells[0].startswith("#") and self._is_comment(cells)):
                    regular = len(cells) == width and layout.delimiter != " "
                    yield line, cells if regular else self._fit(line, cells)
                line = skipped + reader.line_num + 1
        except csv.Error:
            size = f"{csv.field_size_limit():,} characters"
            message = f"this row has a stray quotation mark, or a cell of more than {size}."
            raise fault(self.path, line, message) from None

    def _is_comment(self, cells: list[str]) -> bool:
        # Spreadsheets show #### or, by language, #N/A or #BRAK where a value is lost.
        if is_value(cells[0]) or re.fullmatch(r"#[^\sa-z]+", cells[0]):
            return False
        return 0 in self.numeric or not any(map(is_value, cells))

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.names)
        while not cells[-1]:
            cells.pop()
        # Between spaces, nothing shows which cell of a short row is the missing one.
        if len(cells) > width or (len(cells) < width and self._layout.delimiter == " "):
            raise self._wrong_width(line, len(cells))
        return cells + [""] * (width - len(cells))

    def _wrong_width(self, line: int, count: int) -> InputError:
        message = f"this row has {count} cells, but the table has {len(self.names)} columns."
        if self._layout.delimiter == "," and count > len(self.names):
            message += " With decimal commas, separate the columns by semicolons."
        if count == len(self.names) + 1 and line == self._layout.sample[0].line:
            message += " If R saved it, add a heading for the rows' names, which come first."
        return fault(self.path, line, message)
