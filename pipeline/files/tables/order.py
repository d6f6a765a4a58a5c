"""Putting rows in the order of their index, refusing duplicates, and refusing or finding gaps.

A table is also refused where that order would shuffle several series, or several days.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import InputError
from pipeline.files.messages import GapError, quote
from pipeline.files.tables.dates import NOTATIONS
from pipeline.files.tables.numbers import Column
from pipeline.files.tables.table import Table
from pipeline.progress import counted

_MOST_COLUMNS = 30  # that are searched for what names a series
_FEW_REPEATS = 0.02  # of the rows, as when a clock goes back for the winter

Order = NDArray[np.intp]
Slots = tuple[Order, Order]  # the rows in order, and the places in it that follow a gap


def order_by_count(column: Column, counts: np.ndarray, step: int | None) -> Order:
    """Sort whole numbers that rise by `step`, or by any one amount when that is None."""
    return slots_by_count(column, counts, step, allow_gaps=False)[0]


def order_by_time(column: Column, times: np.ndarray) -> Order:
    """Sort times that are evenly spaced, give or take a clock's jitter."""
    return slots_by_time(column, times, allow_gaps=False)[0]


def slots_by_count(column: Column, counts: np.ndarray, step: int | None, allow_gaps: bool) -> Slots:
    for row in np.flatnonzero((counts != np.floor(counts)) | (np.abs(counts) > 2**53))[:1]:
        cell = quote(column.cells[row])
        raise column.fault(row, f"{cell} in column {quote(column.name)} is not a whole number.")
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


def slots_by_time(column: Column, times: np.ndarray, allow_gaps: bool) -> Slots:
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


def readings_of_dates(column: Column) -> Iterator[np.ndarray]:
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


def check_one_series(table: Table, key: Column, places: np.ndarray, used: Collection[int]) -> None:
    """Refuse a table with a series for each value of some column, other than those `used`."""
    steps = np.diff(np.unique(places))
    if len(steps) + 1 >= (1 - _FEW_REPEATS) * len(places) or not len(steps):
        return
    others = [index for index in range(len(table.names)) if index not in used]
    for column in table.columns(*others[:_MOST_COLUMNS]):
        names, series = np.unique(column.cells, return_inverse=True)
        order = np.lexsort((places, series))
        own_steps = np.diff(places[order])[np.diff(series[order]) == 0]
        usual = np.median(own_steps) if 2 * len(own_steps) > len(places) else 0
        if usual and np.mean(abs(own_steps - usual) < usual / 2) > 0.9:
            raise InputError(
                f"{table.path}: it holds a series for each {quote(column.name)}, {len(names):,} in "
                f"all, so one {quote(key.name)} has several rows. Give each series its own file; "
                "several files are pooled."
            )


def check_days_stay_apart(
    table: Table, key: Column, places: np.ndarray, days: Sequence[int]
) -> None:
    """Refuse an order that shuffles `days`, the columns of dates that `key` leaves out."""
    for column in table.columns(*days) if days else ():
        names, day = np.unique(column.cells, return_inverse=True)
        as_saved = np.count_nonzero(np.diff(day))
        as_ordered = np.count_nonzero(np.diff(day[np.argsort(places, kind="stable")]))
        if as_saved == len(names) - 1 and as_ordered > 2 * as_saved:
            raise InputError(
                f"{table.path}: ordering the rows by {quote(key.name)} would shuffle the days in "
                f"{quote(column.name)}. Save both in one column, as in 2024-03-04 13:45:00."
            )


def _sort(column: Column, keys: np.ndarray) -> tuple[Order, np.ndarray]:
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
