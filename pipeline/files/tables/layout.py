"""Where the table is in a text file: its delimiter, its header and its first row."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from pipeline.files.limits import MAX_TABLE_COLUMNS
from pipeline.files.messages import fault, quote
from pipeline.files.tables.numbers import is_number, is_value, split_unit
from pipeline.files.text import Text

# People do not type this character, so as a delimiter it leaves each line in one piece.
SINGLE_COLUMN = "\x1f"
_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 4_000_000
_PADDING = " \t\n\u00a0\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Row:
    line: int
    last_line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Layout:
    """`numeric` lists the columns that hold numbers, and `sample` is the first rows of data."""

    delimiter: str
    width: int
    numeric: list[int]
    titles: list[Row]
    header: Row | None
    sample: list[Row]
    row_names: bool = False  # the first column has no heading, as R writes it


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def fold(name: str) -> str:
    """A heading without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def stem(name: str) -> str:
    """A folded heading without its unit: `Age (slots)` gives `age`."""
    return fold(re.split(r"[(\[]", name)[0])


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells number their rows, in any order and with few slips."""
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,9}([.,]0*)?", cell) for cell in cells):
        return False
    numbers = {int(re.split("[.,]", cell)[0]) for cell in cells}
    steps = sum(number + 1 in numbers for number in numbers)
    # A few values can be consecutive by chance.
    return (min(numbers) <= 1 or len(cells) >= 10) and steps >= 0.8 * (len(cells) - 1)


def find_layout(
    text: Text, headings: Collection[str], decimal: str | None, wanted: Collection[str] = ()
) -> Layout:
    """`headings` are stems that the caller expects, which tell a header from the lines near it.

    They include those of the columns that the user has `wanted` by name.
    """
    head = text.content[:_SAMPLE_CHARACTERS]
    lines = [match[0] for match in islice(re.finditer(r".*\n|.+", head), _SAMPLE_LINES * 2)]
    delimiters = text.delimiter or _DELIMITERS
    if declared := re.fullmatch(r'"?sep=([^"\n])"?\n', lines[0], re.IGNORECASE):
        delimiters, lines[0] = declared[1], "\n"

    layouts = [_try(text, lines, delimiter, headings) for delimiter in delimiters]
    tables = [
        _with_row_names(layout, lines, set(headings).difference(map(stem, wanted)))
        for layout in layouts
        if layout and layout.width > 1
    ]
    single = _try(text, lines, SINGLE_COLUMN, headings)
    best = max(tables, key=_merit, default=None)
    if single and (not best or _is_single_column(text, single, best, decimal)):
        return single
    if not best:
        raise fault(text.path, None, "no rows of numbers were found at the top of the file.")
    return best


def _try(text: Text, lines: list[str], delimiter: str, headings: Collection[str]) -> Layout | None:
    rows = _without_units(_split(text, lines, delimiter))
    # The later rows with numbers are data, whatever stands above the table.
    body = [row for row in rows if any(map(is_value, row.cells)) and row.cells[0][:2] != "# "]
    body = body[len(body) // 2 :]
    if not body:
        return None
    width = sorted(len(row.cells) for row in body)[len(body) // 2]
    numeric = [index for index in range(width) if _holds_numbers(body, index)]

    def values_in(row: Row) -> int:
        return sum(is_value(row.cell(index)) for index in numeric)

    first = next((i for i, row in enumerate(rows) if 2 * values_in(row) > len(numeric)), None)
    if first is None:
        return None
    above = [row for row in rows[:first] if not values_in(row)]
    # The first heading may be blank, as above the index that pandas writes.
    full = [row for row in above if all(row.cell(i) for i in numeric if i or width == 1)]
    candidates = full or [row for row in above if sum(map(bool, row.cells)) > 1]
    known = [row for row in candidates if any(stem(cell) in headings for cell in row.cells)]
    uncommented = [row for row in candidates if not row.cells[0].startswith("#")]
    header = next(reversed(known or uncommented or candidates), None)
    if not header and width > 1:
        # Settings above the table, such as "fps,10", can pass for data.
        worded = (row for row in rows if len(row.cells) == width and not values_in(row))
        header = next((row for row in worded if stem(row.cells[0]) in headings), None)
        if header and not all(row.cell(0)[:1].isalpha() for row in rows[: rows.index(header)]):
            header = None
    if header:
        start = rows.index(header) + 1
        return Layout(delimiter, width, numeric, rows[: start - 1], header, rows[start:])
    start = next(i for i, row in enumerate(rows) if values_in(row))
    return Layout(delimiter, width, numeric, rows[:start], None, rows[start:])


def _with_row_names(layout: Layout, lines: list[str], headings: Collection[str]) -> Layout:
    """R writes one heading fewer than there are columns, as the first holds the rows' names."""
    above = [row for row in (*layout.titles, layout.header) if row]
    header, *rows = [*above[-1:], *layout.sample]
    names = [row.cell(0) for row in rows]
    if not (
        rows
        and len(header.cells) == layout.width - 1
        and all(len(row.cells) == layout.width and row.cells[-1] for row in rows)
        and len(set(names)) == len(names)
    ):
        return layout
    quoted = all(lines[row.line - 1].startswith('"') for row in (header, *rows))
    # Without R's quotation marks this may be a title, or a header that lacks its last heading.
    second = [row.cell(1) for row in rows]
    are_dates = all(cell[:1].isdigit() and not is_value(cell) for cell in second)
    index_is_second = are_dates or counts_up(second)
    starts_with_index = (
        stem(header.cells[0]) in headings and counts_up(names) and not index_is_second
    )
    if not quoted and (header is not layout.header or starts_with_index):
        return layout
    # And the extra cell may be the part of a number after its decimal comma.
    may_be_split = layout.delimiter == "," and not any(
        "." in cell for row in rows for cell in row.cells if is_number(cell)
    )
    if may_be_split and not (quoted and all(map(str.isdigit, names))):
        return layout
    header = replace(header, cells=["", *header.cells])
    return replace(layout, titles=above[:-1], header=header, sample=rows, row_names=True)


def _split(text: Text, lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if len(cells) > MAX_TABLE_COLUMNS:
                if delimiter in "| ":
                    return []
                message = f"there are more than {MAX_TABLE_COLUMNS:,} columns. Put a value per row."
                raise fault(text.path, line, message)
            cells = [trim(cell) for cell in cells]
            if delimiter == " ":
                cells = [cell for i, cell in enumerate(cells) if cell and (i or cell != "#")]
            if any(cells):
                rows.append(Row(line, reader.line_num, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass  # Reading the rows reports this, if the delimiter turns out to be the right one.
    return rows[:_SAMPLE_LINES]


def _without_units(rows: list[Row]) -> list[Row]:
    """Strip units where most of a column has them, so that the heading `5 Minutes` stays whole."""
    late = rows[len(rows) // 2 :][:20]
    units = Counter(i for row in late for i, cell in enumerate(row.cells) if split_unit(cell)[1])
    for index in (i for i, count in units.items() if 2 * count > len(late)):
        for row in rows:
            if index < len(row.cells):
                row.cells[index] = split_unit(row.cells[index])[0]
    return rows


def _holds_numbers(body: list[Row], index: int) -> bool:
    cells = [cell for row in body[:20] if (cell := row.cell(index))]
    return bool(cells) and 2 * sum(map(is_value, cells)) >= len(cells)


def _merit(layout: Layout) -> tuple[bool, int]:
    """The right delimiter splits the header like the rows, and leaves the numbers whole."""
    fits = layout.delimiter != " " and _has_full_header(layout)
    return fits, sum(len(c) for row in layout.sample[-20:] for c in row.cells if is_value(c))


def _has_full_header(layout: Layout) -> bool:
    return layout.header is not None and len(layout.header.cells) == layout.width


def _is_single_column(text: Text, single: Layout, split: Layout, decimal: str | None) -> bool:
    """Whether lines such as `1,5` are one number each, and not two."""
    lines = [row.cells[0] for row in single.sample]
    if 2 * sum(map(is_number, lines)) <= len(lines) or split.delimiter not in ", ":
        return False
    if decimal == "," == split.delimiter:
        return True
    if split.row_names and split.delimiter == " " and split.numeric == [0]:
        return True  # The second column is the unit.
    if _has_full_header(split):
        return False
    if any(len(row.cells) == 1 and is_number(row.cells[0]) for row in split.sample):
        return True
    if single.header and counts_up([row.cell(0) for row in split.sample]):
        raise fault(
            text.path,
            single.sample[0].line,
            f"{quote(lines[0])} could be one number or two columns. Give each column a heading, "
            "or set the decimal option to ',' if this is a decimal comma.",
        )
    return single.header is not None
