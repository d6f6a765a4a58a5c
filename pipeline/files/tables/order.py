"""Putting rows in the order of their index, refusing duplicates, and refusing or finding gaps."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files.messages import GapError, quote
from pipeline.files.tables.dates import NOTATIONS
from pipeline.files.tables.numbers import Column
from pipeline.progress import counted

Order = NDArray[np.intp]
Slots = tuple[Order, Order]  # the rows in order, and the places in it that follow a gap


def order_by_count(column: Column, counts: NDArray[np.float64], step: int | None) -> Order:
    """Sort whole numbers that rise by `step`, or by any one amount when that is None."""
    return slots_by_count(column, counts, step, allow_gaps=False)[0]


def order_by_time(column: Column, times: NDArray[np.float64]) -> Order:
    """Sort times that are evenly spaced, give or take a clock's jitter."""
    return slots_by_time(column, times, allow_gaps=False)[0]


def slots_by_count(
    column: Column, counts: NDArray[np.float64], step: int | None, allow_gaps: bool
) -> Slots:
    for row in np.flatnonzero((counts != np.floor(counts)) | (np.abs(counts) > 2**53))[:1]:
        message = (
            f"{quote(column.cells[row])} in column {quote(column.name)} is not a whole number."
        )
        raise column.fault(row, message)
    order, steps = _sort(column, counts)
    expected = step or (steps.min() if steps.size else 1)
    gaps = np.flatnonzero(steps != expected)
    for place in () if allow_gaps else gaps[:1]:
        before, after = order[place], order[place + 1]
        raise column.fault(
            after,
            f"{column.name} jumps from {counts[before]:.0f} (line {column.lines[before]}) to "
            f"{counts[after]:.0f}. Add the row for {counts[before] + expected:.0f}, and any others "
            "that are missing.",
            GapError,
        )
    return order, gaps + 1


def slots_by_time(column: Column, times: NDArray[np.float64], allow_gaps: bool) -> Slots:
    order, steps = _sort(column, times)
    usual = np.sort(steps)[(steps.size - 1) // 2] if steps.size else 0
    early, late = usual - steps > usual / 2, steps - usual > usual / 2
    for place in np.flatnonzero(early if allow_gaps else early | late)[:1]:
        before, after = order[place], order[place + 1]
        raise column.fault(
            after,
            f"{column.name} goes from {column.cells[before]} (line {column.lines[before]}) to "
            f"{column.cells[after]}, which is {steps[place] / usual:.3g} times the usual step. "
            "Give every slot one row, or remove the column if it is not the time of the row.",
            GapError if late[place] else InputError,
        )
    return order, np.flatnonzero(late) + 1


def readings_of_dates(column: Column) -> Iterator[NDArray[np.float64]]:
    """The column in seconds, for each notation that fits all of it. 01/02/2024 fits two."""
    best = 0
    for parse in NOTATIONS:
        seconds = []
        try:
            for cell in counted(column.cells, "Reading the times", len(column.cells)):
                seconds.append(parse(cell))
        except (ValueError, OverflowError):
            best = max(best, len(seconds))
        else:
            best = len(seconds)
            yield np.array(seconds)
    if 0 < best < len(column.cells):
        cell = quote(column.cells[best])
        raise column.fault(best, f"{cell} is not a time like those above it. Correct it.")


def _sort(column: Column, keys: NDArray[np.float64]) -> tuple[Order, NDArray[np.float64]]:
    order = np.argsort(keys, kind="stable")
    steps = np.diff(keys[order])
    for place in np.flatnonzero(steps == 0)[:1]:
        first, second = order[place], order[place + 1]
        raise column.fault(
            second,
            f"{column.name} {column.cells[second]} is already on line {column.lines[first]}. "
            "Keep one of the two rows.",
        )
    return order, steps
