"""The column that gives each row of a series its slot: a counter, or dates and times."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from pipeline.errors import InputError
from pipeline.files.messages import GapError, listing
from pipeline.files.tables.dates import without_padding
from pipeline.files.tables.layout import fold, stem
from pipeline.files.tables.numbers import Column, without_unit
from pipeline.files.tables.order import (
    Order,
    check_days_stay_apart,
    check_one_series,
    readings_of_dates,
    slots_by_count,
    slots_by_time,
)
from pipeline.files.tables.table import Table

log = logging.getLogger(__name__)

_COUNTERS = tuple(
    noun + suffix
    for noun in ("slot", "timeslot", "frame", "step", "timestep")
    for suffix in ("", "id", "index", "idx", "no", "nr", "num", "number")
)
_CLOCKS = (
    *("t", "time", "times", "timems", "timesec", "timestamp", "timestampms", "datetime"),
    *("seconds", "date"),
)
# These may only number the rows of an export, so a real counter or a clock comes first.
_ROW_NUMBERS = ("index", "idx", "row", "unnamed0")
_DATE_PARTS = (["year"], ["month"], ["day"])
_TIME_PARTS = (["hour", "hr"], ["minute"], ["second"])
HEADINGS = (*_COUNTERS, *_CLOCKS, *_ROW_NUMBERS)

_DAY = re.compile(
    r"\b(?:\d{4}[-/.:_年]\d\d?[-/.:_月]\d|\d\d?[-/.]\d\d?[-/.]\d\d|(?:19|20)\d\d-[01]\d$)"
    r"|\d[-/ ][A-Za-z]{3,9}[-/ ]\d\d|[A-Za-z]{3} +\d\d?,? \d\d|^\d{8,14}$|^\d{8}[T_ -]\d\d"
)
_TIME_OF_DAY = re.compile(r"\d:\d\d|^\d{10,14}$|^\d{8}[T_ -]\d\d")
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?")
_UNIX = re.compile(r"1\d{9}(?:\d{3})*(?:[.,]\d+)?")
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
SECONDS |= {"min": 60, "minutes": 60, "h": 3600, "hours": 3600, "d": 86400, "days": 86400}


@dataclass(frozen=True)
class Index:
    """One column, a date and then its time of day or that time's parts, or the parts of both."""

    columns: tuple[int, ...]
    is_time: bool
    clock: "Index | None" = None  # beside a counter, it shows how long a slot is


@dataclass(frozen=True)
class Placed:
    order: Order
    breaks: Order  # the places in the order that follow a gap
    slot_seconds: float | None = None


def find_index(table: Table, value: int | None) -> Index | None:
    """Find the columns that place the rows. `value` is the one that the user chose, if any."""
    if table.single:
        return None
    counter = table.recognise(_COUNTERS, besides=value)
    if counter is None or counter not in table.numeric:
        return _other_index(table, value)
    with suppress(InputError):
        if (clock := _other_index(table, value)) and clock.is_time:
            return Index((counter,), False, clock)
    return Index((counter,), False)


def _other_index(table: Table, value: int | None) -> Index | None:
    named = table.recognise(_CLOCKS, besides=value)
    dated = _dated_columns(table, named, value)
    if dated and (named in dated or _are_distinct(table, dated)):
        return Index(dated, True)
    parts = _parts(table, _DATE_PARTS + _TIME_PARTS, value) if named is None else ()
    if len(parts) > 1 and _are_distinct(table, parts):
        return Index(parts, True)
    others = [i for i in table.numeric if i != value and len(table.numeric) > 1]
    if named is None:
        named = next((i for i in others if _all(_UNIX, table, i) and _steps(table, i).any()), None)
    if named is not None:
        return Index((named,), True)
    numbered = table.recognise((*_COUNTERS, *_ROW_NUMBERS), besides=value)
    if numbered is None and value != 0 and table.first_column_counts_up():
        numbered = 0
    if numbered is not None:
        return Index((numbered,), False)
    # A clock under a heading of its own. Without a named value, it might be the value.
    if not dated and value is not None and others and _steps(table, others[0]).min() > 0.5:
        return Index((others[0],), True)
    return Index(dated, True) if dated else None


def _parts(table: Table, headings: Sequence[list[str]], value: int | None) -> tuple[int, ...]:
    """Find the columns of a date's parts, from the largest down, until one is missing."""
    parts = []
    for names in headings:
        if (found := table.recognise(names, besides=value)) is None:
            break
        parts.append(found)
    return tuple(parts)


def _all(pattern: re.Pattern[str], table: Table, index: int) -> bool:
    return all(map(pattern.fullmatch, table.sample(index) or [""]))


def _steps(table: Table, index: int) -> np.ndarray:
    """A column's steps as multiples of the usual one, or 0 unless most are that long."""
    with suppress(InputError):
        steps = np.diff(table.measures(table.columns(index)[0], allow_gaps=False))
        usual = np.median(steps) if len(steps) >= 10 else 0
        if usual and np.isclose(steps, usual, rtol=0.05, atol=0).mean() >= 0.8:
            return steps / abs(usual)
    return np.zeros(1)


def _dated_columns(table: Table, named: int | None, value: int | None) -> tuple[int, ...]:
    """Find the columns whose cells are dates. A known heading wins, and then the first."""
    numbers = {value, *(i for i in table.numeric if not _all(_COMPACT, table, i))}
    words = [i for i in range(len(table.names)) if i not in numbers]
    words.sort(key=lambda index: index != named)

    def mostly(pattern: re.Pattern[str], index: int) -> bool:
        cells = without_padding(table.sample(index))
        return 2 * sum(map(bool, map(pattern.search, cells))) > len(cells)

    days, times = ([i for i in words if mostly(pattern, i)] for pattern in (_DAY, _TIME_OF_DAY))
    # Durations look like times of day, but are in no order. The time of an export never changes.
    clocks = [i for i in times if i == named or _is_in_order(table, i)]
    if both := [i for i in days if i in times and (i == named or len(set(table.sample(i))) > 1)]:
        return (both[0],)
    days, times = [i for i in days if i not in times], [i for i in times if i not in days]
    split = list(takewhile(lambda i: i in table.numeric, _parts(table, _TIME_PARTS, value)))
    parts = [i for i in times if i in clocks or (days and _is_in_order(table, days[0], i))][:1]
    if days and (parts := parts or split):
        is_enough = days[0] == named and _are_distinct(table, days[:1]) and not clocks
        return (days[0],) if is_enough else (days[0], *parts)
    return tuple([i for i in days if len(set(table.sample(i))) > 1][:1] or clocks[:1])


def _is_in_order(table: Table, *columns: int) -> bool:
    rows = zip(*map(table.sample, columns), strict=False)
    fields = [list(map(int, re.findall(r"[0-9]{1,9}", " ".join(row)))) for row in rows]
    steps = [(a < b) - (a > b) for a, b in pairwise(fields)]
    return abs(sum(steps)) > len(steps) / 2


def _are_distinct(table: Table, columns: Sequence[int]) -> bool:
    """Whether most rows have a time of their own, unlike hourly rows that give only their day."""
    keys = list(zip(*map(table.sample, columns), strict=False))
    return 2 * len(set(keys)) > len(keys)


def place_rows(
    table: Table,
    index: Index,
    keys: Sequence[Column],
    rows: np.ndarray,
    allow_gaps: bool,
    values: Sequence[int] = (),
) -> Placed | None:
    """Order the rows, or return None if the index is in no known notation.

    `rows` is (n, k), from the k columns at the places `values`. Rows that agree in time and values
    count once.
    """
    used = {*index.columns, *values}
    others = [i for i in range(len(table.names)) if i not in used and index.is_time]
    days = [i for i in others if _gives_the_day(table, i)]
    # Day and month the wrong way round leave more gaps, which tells the two readings apart.
    readings, refusals = [], []
    for column, all_places, unit in time_readings(table, index, keys):
        kept = _without_repeats(all_places, rows)
        places = all_places[kept]
        column = column.only(kept) if len(kept) < len(rows) else column
        try:
            check_days_stay_apart(table, column, all_places, days)
            if len(np.unique(places)) < len(places):
                check_one_series(table, column, all_places, used)
            if index.is_time:
                order, breaks = slots_by_time(column, places, allow_gaps)
            else:
                order, breaks = slots_by_count(column, places, None, allow_gaps)
        except InputError as refusal:
            refusals.append((np.ptp(places), refusal))
            continue
        slot = _slot(places[order], breaks, unit)
        readings.append(((len(breaks), np.ptp(places)), Placed(kept[order], breaks, slot)))
        if not len(breaks):
            break
    if not readings:
        if refusals:
            raise min(refusals, key=lambda pair: pair[0])[1]
        return None
    placed = min(readings, key=lambda pair: pair[0])[1]
    if clock := index.clock:
        with suppress(InputError):  # The counter places the rows, whatever the clock shows.
            times = time_readings(table, clock, table.columns(*clock.columns))
            slots = [_slot(each[placed.order], placed.breaks, unit) for _, each, unit in times]
            placed = replace(placed, slot_seconds=min(filter(None, slots), default=None))
    if index.is_time and stem(keys[0].name) not in _CLOCKS:
        log.info("%s: the time is in %s.", table.path, listing(key.name for key in keys))
    if repeats := len(rows) - len(placed.order):
        message = "%s: left out %d row(s) that repeat another's slot and values."
        log.info(message, table.path, repeats)
    return placed


def _gives_the_day(table: Table, index: int) -> bool:
    """Whether its cells or its heading say so. A spreadsheet may save a date as 45355."""
    are_dates = index not in table.numeric and all(map(_DAY.search, table.sample(index) or [""]))
    return are_dates or stem(table.headings[index]) in ("date", "day")


def _slot(times: np.ndarray, breaks: Order, unit: float | None) -> float | None:
    steps = np.delete(np.diff(times), breaks - 1)
    is_even = len(steps) and steps.min() >= 0 and steps.max() <= max(2 * steps.mean(), 1)
    return float(f"{steps.mean() * unit:.5g}") if unit and is_even and steps.any() else None


def time_readings(
    table: Table, index: Index, keys: Sequence[Column]
) -> Iterator[tuple[Column, np.ndarray, float | None]]:
    """Each way to read the index as numbers, with their unit in seconds if that is known."""
    key = keys[0]
    if len(keys) > 1 and stem(key.name) == "year":
        rows = zip(*(part.cells for part in keys), strict=True)
        key = replace(key, name="date", cells=list(map("/".join, rows)))
        yield from ((key, seconds, 1.0) for seconds in readings_of_dates(key))
        return
    is_date = stem(key.name) == "date" and all(len(cell) == 8 for cell in key.cells)
    is_date |= index.is_time and _all(_COMPACT, table, index.columns[0])
    if index.columns[0] in table.numeric and not is_date:
        numbers = _numbers(table, key)
        yield key, numbers, _unit(key, numbers) if index.is_time else None
        return
    if len(keys) > 1:
        rows = zip(*(without_padding(part.cells) for part in keys), strict=True)
        key = replace(key, cells=list(map(" ".join, rows)))
    has_hours = len(keys) > 1 and index.columns[1] in table.numeric
    parts = zip(keys[1:], (3600, 60, 1), strict=False) if has_hours else ()
    time_of_day = sum(_numbers(table, part) * scale for part, scale in parts)
    # 10:30 may be hours and minutes, or minutes and seconds.
    unit, day = (None, 24 * 60) if re.fullmatch(r"\d+:\d\d", key.cells[0]) else (1.0, 86_400)
    for seconds in readings_of_dates(keys[0] if has_hours else key):
        if np.ptp(seconds) < day and not _DAY.search(key.cells[0]):
            seconds = _past_midnight(seconds, day)
        yield key, seconds + time_of_day, unit


def _past_midnight(times: np.ndarray, day: int) -> np.ndarray:
    """Times of day that are in order but for one midnight go on rising, or falling."""
    joined = np.unwrap(times, period=day)
    steps = np.diff(joined)
    return joined if np.ptp(joined) < day and not (any(steps > 0) and any(steps < 0)) else times


def _numbers(table: Table, key: Column) -> np.ndarray:
    try:
        return table.measures(key, allow_gaps=False)
    except GapError as error:  # a row with no place is no gap to skip
        raise InputError(str(error)) from None


def _unit(key: Column, times: np.ndarray) -> float | None:
    """Find the unit in seconds from the cells, the heading, or the size of a Unix time."""
    word = "timestamp|time|t" if stem(key.name) in _CLOCKS else stem(key.name)
    stated = without_unit(key)[1] or re.sub(f"^(?:{word})", "", fold(key.name))
    scales = (scale for scale in (1, 1e-3, 1e-6, 1e-9) if 1e9 < times[0] * scale < 4e9)
    return SECONDS.get(fold(stated)) or next(scales, None)


def _without_repeats(places: np.ndarray, rows: np.ndarray) -> Order:
    order = np.argsort(places, kind="stable")
    before, after = rows[order[:-1]], rows[order[1:]]
    alike = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)
    return np.delete(np.arange(len(rows)), order[1:][alike & (np.diff(places[order]) == 0)])
