"""Whether a first row of numbers, such as sensor ids, is the header or data."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from pipeline.files.messages import fault, listing, quote
from pipeline.files.tables.layout import Layout, stem
from pipeline.files.tables.numbers import plain_number
from pipeline.files.text import Text

log = logging.getLogger(__name__)

_FEWEST_ROWS = 10  # to judge the first one by
_FAR = 20  # times the range of the rows below
_UNLIKELY = 0.01


def settle_header(
    text: Text, layout: Layout, headings: Collection[str], wanted: Collection[str]
) -> Layout:
    """Decide if the first row is a header. Without one, `wanted` names are positions from 1."""
    if layout.header or text.header is False or len(layout.sample) < 2:
        return layout
    first = layout.sample[0]
    headed = replace(layout, header=first, sample=layout.sample[1:])
    named = [name for name in wanted if name in first.cells]
    positions = {str(index + 1) for index in range(layout.width)}
    if text.header or set(named) - positions or _has_known_heading(layout, headings):
        return headed

    cells = [first.cell(index) for index in layout.numeric]
    if len(set(cells)) < len(cells) or _continues_below(layout):
        return layout
    sign = _sign_of_header(layout)
    if sign and named:
        return headed
    if sign:
        raise fault(
            text.path,
            first.line,
            f"this row ({listing(first.cells)}) could be a header of numbers or a row of data: "
            f"{sign}. If it is the header, give one of its numbers as the column option. If it is "
            "data, put a header of words above it, or use `--header no` in `aoi curve`.",
        )
    for name in named:
        if all(map(str.isdigit, cells)):
            log.warning(
                "%s, line %d: took this row for data, and %s for a column's position. If the row "
                "is the header, use `--header yes` in `aoi curve`.",
                *(text.path, first.line, quote(name)),
            )
    return layout


def _has_known_heading(layout: Layout, headings: Collection[str]) -> bool:
    """Whether a known heading starts a row of numbers, as in `time,773869,767541`."""
    first, second = layout.sample[:2]
    word = stem(first.cell(0))
    is_heading = word in headings and word[:1].isalpha() and second.cell(0)[:1].isdigit()
    return is_heading and len(first.cells) == layout.width > 1


def _continues_below(layout: Layout) -> bool:
    """Whether a counter or a clock starts in the first row."""
    values = _numbers([row.cell(0) for row in layout.sample])
    steps = [after - before for before, after in pairwise(values)]
    if len(values) < len(layout.sample) or len(steps) < 2 or min(steps) <= 0:
        return False
    return steps[0] <= 2 * max(steps[1:])


def _sign_of_header(layout: Layout) -> str | None:
    first, rest = layout.sample[0], layout.sample[1:]
    if len(rest) < _FEWEST_ROWS:
        return None
    far, chance = 0, 1.0
    for index in layout.numeric:
        below = _numbers([row.cell(index) for row in rest])
        for top in _numbers([first.cell(index)]) if below else ():
            far += top - median(below) > _FAR * max(max(below) - min(below), 1)
            chance *= (sum(value.is_integer() for value in below) + 1) / (len(below) + 2)
    if 2 * far > len(layout.numeric):
        return "its numbers are far above those under them"

    # pandas leaves the heading of its index blank, and numbers other columns from 0.
    has_index = not first.cell(0) and all(row.cell(0) for row in rest)
    cells = first.cells[1:] if has_index else first.cells
    if len(cells) > 2 * (not has_index) and cells == [str(n) for n in range(len(cells))]:
        return "it numbers the columns from 0"
    if len(layout.numeric) > 1 and chance < _UNLIKELY:
        is_whole = all(first.cell(index).isdigit() for index in layout.numeric[has_index:])
        return "it has only whole numbers, unlike the rows under it" if is_whole else None
    return None


def _numbers(cells: Sequence[str]) -> list[float]:
    """Read the cells that are plain numbers, with either decimal mark, and skip the others."""
    return list(filter(math.isfinite, (plain_number(cell.replace(",", ".")) for cell in cells)))
