"""The CSV files that the pipeline writes, and reads back."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.disk import write_text
from pipeline.files.messages import fault

# Apostrophes in front are part of the pattern so that escaping can always be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def escape(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def format_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [_line(header), *map(_line, rows)]
    return "\n".join(lines) + "\n"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 atomically. Floats keep every digit, and None is an empty cell."""
    # A file name that is not valid UTF-8 reaches Python as lone surrogates.
    write_text(Path(path), format_csv(header, rows).encode(errors="backslashreplace").decode())


def read_csv(path: Path) -> list[dict[str, str]]:
    """The rows that `write_csv` wrote, with every cell as text."""
    advice = "Run the stage that writes this file again."
    try:
        content = Path(path).read_bytes().decode("utf-8-sig")
    except FileNotFoundError:
        raise fault(path, None, "there is no such file. Run the stage that writes it.") from None
    except UnicodeDecodeError:
        raise fault(path, None, f"the file is not UTF-8. {advice}") from None
    if not content:
        raise fault(path, None, f"the file is empty. {advice}")
    reader = csv.reader(io.StringIO(content, newline=""), strict=True)
    try:
        header = list(map(unescape, next(reader)))
        return [dict(zip(header, map(unescape, row), strict=True)) for row in reader if row]
    except (csv.Error, ValueError):
        raise fault(path, reader.line_num, f"this row is damaged. {advice}") from None


def _line(cells: Iterable[object]) -> str:
    return ",".join(map(_cell, cells)) or '""'


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str | Path):
        # A NumPy float32 prints fewer digits than the float64 that is read back needs.
        return str(value.item() if hasattr(value, "item") else value)
    text = escape(str(value))
    # Semicolons and tabs separate cells in some spreadsheets, and a formula could follow one.
    if re.search(r'[,;"\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
