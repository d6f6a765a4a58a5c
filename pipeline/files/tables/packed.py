"""Tables that are not plain text: gzip, Excel workbooks and NumPy arrays.

Workbooks and arrays are written out as tab-separated text, a row to a line, so that every kind of
file is held to the same rules and a message's line number is the row's.
"""

import csv
import gzip
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.files.limits import (
    MAX_ARRAY_VALUES,
    MAX_TABLE_BYTES,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_ROWS,
    MIB,
)
from pipeline.files.messages import fault, listing, quote, suggestion
from pipeline.files.tables.numbers import UNSAVED, is_number, split_unit
from pipeline.files.text import ARRAY, GZIP, ZIP, Text, decode_text, read_bytes
from pipeline.progress import counted

_TOO_LARGE = f"unpacked, the file is larger than the limit of {MAX_TABLE_BYTES // MIB} MiB."
_TOO_MANY = (
    f"the table is over the limit of {MAX_TABLE_ROWS:,} rows and {MAX_TABLE_COLUMNS:,} columns."
)
# In a sheet's XML. openpyxl pads a row up to its last cell, even if that has only a style.
_FAR_EMPTY_CELL = re.compile(rb'<c r="[A-Z]{3}\d+"[^>]*(?:/>|></c>)')
_FORMULA = rb'<c( r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%s</v>)?</c>'


def read_table_text(
    path: Path, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Text:
    """Read any kind of table as text. The kind is told by its content, not by its name."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(GZIP):
        data = _gunzip(path, data)
    if data.startswith(ZIP):
        return Text(path, _as_text(path, _sheet_rows(path, data, sheet), decimal), False, "\t")
    if sheet is not None:
        raise fault(path, None, "this is no xlsx workbook, so leave out the sheet option.")
    if data.startswith(ARRAY):
        array = _array(path, data)
        names = array.dtype.names
        rows = [names, *array.tolist()] if names else array.reshape(len(array), -1).tolist()
        return Text(path, _as_text(path, rows, decimal), False, "\t", header=bool(names))
    return decode_text(path, data, encoding)


def _gunzip(path: Path, data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise fault(path, None, f"the gzip file is damaged or cut short ({error}).") from None
    if len(data) > MAX_TABLE_BYTES:
        raise fault(path, None, _TOO_LARGE)
    return data


def _sheet_rows(path: Path, data: bytes, name: str | None) -> Iterator[tuple[Any, ...]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(_prepared(path, data), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state a size that leaves rows out
            rows = sheets[_sheet_name(path, sheets, name)].values
            yield from counted(rows, f"Reading {path.name}")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets every kind through
        cause = quote(" ".join(str(error).split()))
        message = f"this is no xlsx workbook, or a damaged one ({cause}). Save the table as CSV."
        raise fault(path, None, message) from None


def _prepared(path: Path, data: bytes) -> io.BytesIO:
    """Check the workbook's size before the slow parser sees it, and mark unsaved formulas."""
    prepared = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as book, zipfile.ZipFile(prepared, "w") as copy:
        if sum(member.file_size for member in book.infolist()) > MAX_TABLE_BYTES:
            raise fault(path, None, _TOO_LARGE)
        parts = {name: book.read(name) for name in book.namelist()}
        is_uncalculated = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
        for name, xml in parts.items():
            if "worksheets/" in name:
                last = re.match(rb'<row r="(\d+)', xml[xml.rfind(b"<row ") :])
                if max(xml.count(b"</row>"), int(last[1]) if last else 0) > MAX_TABLE_ROWS:
                    raise fault(path, None, _TOO_MANY)
                # XlsxWriter stores 0 for every formula.
                are_zeros = is_uncalculated and not re.search(rb"</f><v>(?!0?<)", xml)
                marked = rb'<c\1 t="e"><v>%s</v></c>' % UNSAVED.encode()
                if b"<f" in xml:
                    xml = re.sub(_FORMULA % (b"0?" if are_zeros else b""), marked, xml)
                xml = _FAR_EMPTY_CELL.sub(b"", xml)
            copy.writestr(name, xml)
    return prepared


def _sheet_name(path: Path, sheets: dict[str, Any], name: str | None) -> str:
    if name is not None:
        if name not in sheets:
            raise fault(path, None, f"there is no sheet {quote(name)}. {suggestion(name, sheets)}")
        return name
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and _has_numbers(sheet.values)
    ]
    if len(used) > 1:
        message = f"several sheets hold data: {listing(used)}. Pick one with the sheet option."
        raise fault(path, None, message)
    if not used:
        raise fault(path, None, "the workbook is empty of numbers.")
    return used[0]


def _has_numbers(rows: Iterable[tuple[Any, ...]]) -> bool:
    cells = (cell for row in islice(rows, MAX_TABLE_ROWS) for cell in row if cell is not None)
    return any(cell == UNSAVED or is_number(split_unit(_cell(cell, "."))[0]) for cell in cells)


def _array(path: Path, data: bytes) -> np.ndarray:
    file, npy = io.BytesIO(data), np.lib.format
    try:
        # The header comes first, as loading would allocate whatever size it states.
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        kinds = {dtype[name].kind for name in dtype.names} if dtype.names else {dtype.kind}
        if not kinds <= set("biufMU" if dtype.names else "biuf"):
            message = f"the array holds {quote(str(dtype))} values. Save it as real numbers."
            raise fault(path, None, message)
        if len(shape) not in ((1,) if dtype.names else (1, 2)) or 0 in shape:
            message = f"the array has the shape {shape}. Save it as (slots,) or (slots, columns)."
            raise fault(path, None, message)
        if math.prod(shape) * len(dtype.names or "1") > MAX_ARRAY_VALUES:
            raise fault(path, None, f"the array is over the limit of {MAX_ARRAY_VALUES:,} values.")
        if shape[0] > MAX_TABLE_ROWS or math.prod(shape[1:]) > MAX_TABLE_COLUMNS:
            raise fault(path, None, _TOO_MANY)
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError("it is shorter than its header says")
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged header fails in Python's own parser too
        cause = quote(" ".join(str(error).split()))
        raise fault(path, None, f"the NumPy file is damaged or cut short ({cause}).") from None


def _as_text(path: Path, rows: Iterable[Iterable[Any]], decimal: str | None) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    lines: list[list[str]] = []
    width = size = 0
    for line, row in enumerate(rows, 1):
        cells = [_cell(value, decimal or ".") for value in row]
        while cells and not cells[-1]:
            cells.pop()
        lines.append(cells)
        width, size = max(width, len(cells)), size + sum(map(len, cells))
        if line > MAX_TABLE_ROWS or width > MAX_TABLE_COLUMNS:
            raise fault(path, line, _TOO_MANY)
        if size + line * width > MAX_TABLE_BYTES:
            raise fault(path, None, _TOO_LARGE)
    writer.writerows(cells and cells + [""] * (width - len(cells)) for cells in lines)
    return text.getvalue()


def _cell(value: Any, mark: str) -> str:
    """Write a value as text. A stored number gets `mark`, as those typed as text have."""
    if isinstance(value, timedelta):
        return f"{_cell(value.total_seconds(), mark)} s"
    if isinstance(value, float | np.floating):
        return repr(float(value)).replace(".", mark)
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).replace("\0", "").split())
