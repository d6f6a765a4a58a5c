"""A curve of error against age, from a table or from the JSON that `aoi curve` prints."""

import logging
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.files.limits import MAX_TABLE_BYTES
from pipeline.files.messages import fault, listing, quote, suggestion
from pipeline.files.scenarios.document import is_json_object, parse_document
from pipeline.files.tables.csv_out import unescape
from pipeline.files.tables.layout import stem
from pipeline.files.tables.numbers import Column
from pipeline.files.tables.order import order_by_count
from pipeline.files.tables.table import Table
from pipeline.files.text import Text, comparable, read_text

log = logging.getLogger(__name__)

Rows = tuple[NDArray[np.int64], NDArray[np.float64]]

_AGES = ("age", "ages", "aoi", "ageofinformation", "ageslots", "k", "delta", "δ", "lag", "delay")
_ERRORS = ("error", "errors", "p", "loss", "averageloss", "mse", "penalty", "cost", "value")
_SPREADS = ("low", "high", "samples", "variance", "var", "std", "stderr", "sd", "n")
_ROW_NUMBERS = ("", "index", "unnamed0")
_OVERALL_VIDEO = "all"


def read_curve(
    path: str | Path,
    *,
    column: str | None = None,
    video: str | None = None,
    task: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> NDArray[np.float64]:
    """Read the errors at ages 1..n. `video` and `task` pick one curve of a file with several."""
    ages, errors = read_curve_rows(
        path, column=column, video=video, task=task, encoding=encoding, decimal=decimal
    )
    return errors[ages > 0]


def read_curve_rows(
    path: str | Path,
    *,
    column: str | None = None,
    video: str | None = None,
    task: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Rows:
    """Read the ages, which rise by 1 from 0 or from 1, and the error at each."""
    text = read_text(Path(path), MAX_TABLE_BYTES, encoding)
    if not is_json_object(text.content):
        return _from_table(text, column, video, task, decimal)
    if video is not None or task is not None:
        raise fault(text.path, None, "a JSON file holds one curve, so leave out video and task.")
    return _from_json(text, column or "error")


def _from_json(text: Text, key: str) -> Rows:
    root = parse_document(text)
    fields = root.mapping("the file")
    for needed in ("age", key):
        if needed not in fields:
            raise root.fault(f"there is no list {quote(needed)}. {suggestion(needed, fields)}")
    ages, errors = fields["age"].items("age"), fields[key].items(key)
    if len(ages) != len(errors):
        raise fields[key].fault(f"there are {len(ages)} ages but {len(errors)} values of {key}.")
    return _by_age(
        Column(text.path, "age", [str(age.value) for age in ages], [age.line for age in ages]),
        np.array([age.number("an age") for age in ages]),
        np.array([error.number(f"a value of {key}") for error in errors]),
    )


def _from_table(
    text: Text, column: str | None, video: str | None, task: str | None, decimal: str | None
) -> Rows:
    table = Table(
        text, {*_AGES, *_ERRORS, stem(column or "error")}, decimal, [column] if column else []
    )
    value = None if column is None else table.find(column)
    age = _age_column(table, value)
    where: dict[int, str] = {}
    _select(table, where, "video", video, default=_OVERALL_VIDEO)
    _select(table, where, "task", task, default=None)
    if value is None:
        value = _error_column(table, {age, *where})

    if age is None:
        values = table.column_in_file_order(value, where)
        errors = table.numbers(values)
        if not table.single or (table.header_line and values.lines[0] > table.header_line + 1):
            message = "%s: no column is called 'age', so line %d is taken as age 1."
            log.warning(message, table.path, values.lines[0])
        return np.arange(1, len(errors) + 1), errors
    ages, values = table.columns(age, value, where=where)
    return _by_age(ages, table.numbers(ages), table.numbers(values))


def _age_column(table: Table, value: int | None) -> int | None:
    named = table.recognise(_AGES, besides=value)
    if named is not None or value == 0:
        return named
    first = stem(table.headings[0])
    pair = value is None and table.numeric == [0, 1] and first not in _ERRORS
    if not pair and not table.first_column_counts_up():
        return None
    if table.header_line and first in _ROW_NUMBERS and "0" in table.columns(0)[0].cells:
        raise fault(
            table.path,
            table.header_line,
            "the first column numbers the rows from 0, and may or may not be the age. "
            "Call it 'age', or remove it if the first row is age 1.",
        )
    return 0


def _select(
    table: Table, where: dict[int, str], heading: str, wanted: str | None, default: str | None
) -> None:
    """Narrow `where` to the rows of one video or one task."""
    index = table.recognise([heading])
    if index is None:
        if wanted is not None:
            message = f"there is no column {heading!r} from which to pick {quote(wanted)}."
            raise fault(table.path, table.header_line, message)
        return
    (column,) = table.columns(index, where=where)
    cells = {comparable(unescape(cell)): cell for cell in dict.fromkeys(column.cells)}
    if "" in cells:
        raise column.fault(column.cells.index(cells[""]), f"the {heading} is blank. Fill it in.")
    if wanted is None:
        wanted = next(iter(cells)) if len(cells) == 1 else default
        if wanted not in cells:
            message = f"pick one {heading} with the {heading} option: {listing(cells)}."
            raise fault(table.path, None, f"the file has several curves, so {message}")
    if comparable(wanted) not in cells:
        message = f"there is no {heading} {quote(wanted)}. {suggestion(wanted, cells)}"
        raise fault(table.path, None, message + table.encoding_hint(wanted))
    where[index] = cells[comparable(wanted)]


def _error_column(table: Table, others: set[int | None]) -> int:
    stems = [stem(heading) for heading in table.headings]
    others = others | {i for i, name in enumerate(stems) if name in _SPREADS}
    if table.header_line and len(stems) > 2 and stems[0] in _ROW_NUMBERS:
        others.add(0)
    named = [i for i, name in enumerate(stems) if name == "error" and i not in others]
    return table.only_choice(named or [i for i in table.numeric if i not in others], others)


def _by_age(column: Column, ages: NDArray[np.float64], errors: NDArray[np.float64]) -> Rows:
    youngest = int(ages.argmin())
    if ages[youngest] < 0:
        raise column.fault(youngest, f"age {column.cells[youngest]} is negative.")
    order = order_by_count(column, ages, step=1)
    if ages[youngest] > 1 or ages.max() < 1:
        raise column.fault(
            youngest,
            f"the lowest age is {column.cells[youngest]} and there is no row for age 1. "
            "A curve needs every age from 1 to its last.",
        )
    return ages[order].astype(np.int64), errors[order]
