"""A table is refused where putting its rows in order would shuffle several series or days."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.files.messages import fault, quote
from pipeline.files.tables.numbers import Column
from pipeline.files.tables.table import Table

_MOST_COLUMNS = 30  # that are searched for what names a series
_FEW_REPEATS = 0.02  # of the rows, as when a clock goes back for the winter


def check_one_series(
    table: Table, key: Column, places: NDArray[np.float64], used: Collection[int]
) -> None:
    """`places` has each row's slot or time by `key`. The `used` columns are not searched."""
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
            raise fault(
                table.path,
                None,
                f"it holds a series for each {quote(column.name)}, {len(names):,} in all, so one "
                f"{quote(key.name)} has several rows. Give each series its own file; several "
                "files are pooled.",
            )


def check_days_stay_apart(
    table: Table, key: Column, places: NDArray[np.float64], days: Sequence[int]
) -> None:
    """`days` are columns of dates that `key` leaves out, as a time of day does."""
    for column in table.columns(*days) if days else ():
        names, day = np.unique(column.cells, return_inverse=True)
        as_saved = np.count_nonzero(np.diff(day))
        as_ordered = np.count_nonzero(np.diff(day[np.argsort(places, kind="stable")]))
        if as_saved == len(names) - 1 and as_ordered > 2 * as_saved:
            raise fault(
                table.path,
                None,
                f"ordering the rows by {quote(key.name)} would shuffle the days in "
                f"{quote(column.name)}. Save both in one column, as in 2024-03-04 13:45:00.",
            )
