"""A table of times and rates, perhaps with delays. Each rate holds until the next row's time."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from pipeline.capacity.units import rate_text, read_rate, time_text
from pipeline.errors import InputError
from pipeline.files.messages import fault, listing, quote
from pipeline.files.tables.index import HEADINGS, SECONDS, Index, find_index, time_readings
from pipeline.files.tables.numbers import Column, without_unit
from pipeline.files.tables.table import Table
from pipeline.files.text import Text
from pipeline.replay.footage import fill_ages
from pipeline.replay.trace import Trace

_TIME = {"t", "ts", "time", "timestamp", "elapsed", "start", "sec", "second", "seconds", "minutes"}
_RATE = {"rate", "bitrate", "throughput", "goodput", "bandwidth", "bw", "capacity", "speed"}
_UP, _DOWN = {"up", "upload", "uplink", "upstream", "ul"}, {"download", "downlink", "down", "dl"}
_ONE_WAY, _ROUND_TRIP = {"delay", "latency", "owd"}, {"rtt", "ping"}
_RATE_UNIT = re.compile(
    r"(?<![a-z])([kmg]i?|kilo|mega|giga)?(bits?|bytes?|b)(ps|[/_ ](?:per[_ ])?s(?:ec(?:ond)?)?)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_SECONDS = SECONDS | {"second": 1, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
# Times with no unit are seconds if they are this far apart. Others may be days or milliseconds.
_BARE_STEPS = 0.009, 5


def read_rates(text: Text, column: str | None, unit: str | None) -> tuple[Trace, str]:
    known = {*HEADINGS, *_TIME, *_RATE, *_UP, *_ONE_WAY, *_ROUND_TRIP}
    table = Table(text, known, None, [column] if column else [])
    chosen = table.find(column) if column else None
    delay = _only(table, _headed(table, _ONE_WAY | _ROUND_TRIP, [chosen]), "delays. Keep one")
    index = _time_columns(table, chosen, delay)
    rate = _rate_column(table, [*index.columns, delay]) if chosen is None else chosen
    rates, *keys = table.columns(rate, *index.columns)
    times, timing = _times(table, index, keys)
    factor = _rate_unit(table, rates, unit)
    bits, rows = factor * _amounts(table, rates), np.argsort(times, kind="stable")
    delays = np.zeros(len(rows)) if delay is None else _delays(table, delay, rows)

    rows = rows[np.isfinite(bits[rows])]
    repeated = np.flatnonzero(np.diff(times[rows]) == 0) + 1
    for place in repeated[bits[rows[repeated]] != bits[rows[repeated - 1]]][:1]:
        line = rates.lines[rows[place - 1]]
        raise rates.fault(rows[place], f"line {line} has this time too. Keep one rate for each.")
    rows = np.delete(rows, repeated)
    if len(rows) < 2:
        raise fault(table.path, None, "a recording needs at least two times that have a rate.")
    seconds, is_break = _lengths(times[rows], np.unique(times))

    how = f"a table of {len(rows):,} rows: {timing}, and {quote(rates.name)} in units of "
    how += rate_text(factor)
    if delay is not None:
        half = "half of " * bool(_words(table.names[delay]) & _ROUND_TRIP)
        how += f", with {half}{quote(table.names[delay])} as the delay"
    if breaks := int(is_break.sum()):
        lost = time_text(np.ptp(times[rows]) - seconds[:-1].sum())
        how += f". Breaks in the recording are cut out: {breaks:,}, of {lost} in all"
    return Trace.of(seconds, bits[rows] * seconds / 8, delays[rows], np.roll(is_break, 1)), how


def _words(heading: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()))


def _headed(table: Table, words: set[str], besides: Collection[int | None]) -> list[int]:
    return [i for i in table.numeric if i not in besides and _words(table.names[i]) & words]


def _only(table: Table, found: Sequence[int], what: str) -> int | None:
    if len(found) > 1:
        names = listing(table.names[i] for i in found)
        raise fault(table.path, table.header_line, f"{names} could each hold the {what}.")
    return found[0] if found else None


def _time_columns(table: Table, rate: int | None, delay: int | None) -> Index:
    index = find_index(table, rate)
    if index and (clock := index if index.is_time else index.clock):
        return clock
    named = _headed(table, _TIME, [rate, delay])
    if named := [i for i in named if not _RATE_UNIT.search(table.names[i])]:
        return Index((named[0],), True)
    if not table.header_line and not table.single:
        return Index((0,), True)
    message = "there is no column of times. Head one `time (s)`, or give it dates and times."
    raise fault(table.path, table.header_line, message)


def _rate_column(table: Table, taken: Collection[int | None]) -> int:
    """Prefer a heading that says it is the uplink, and then one that says it is a rate."""
    down = [i for i in _headed(table, _DOWN, taken) if i not in _headed(table, _UP, taken)]
    free = [i for i in table.numeric if i not in taken and i not in down]
    with_unit = [i for i in free if _RATE_UNIT.search(table.names[i])]
    up, rates = (_headed(table, words, [*taken, *down]) for words in (_UP, _RATE))
    found = [i for i in up if i in with_unit or i in rates] or up or with_unit or rates or free
    if (rate := _only(table, found, "rates. Pick one with --uplink-column")) is None:
        message = "no column of numbers holds the uplink's rate. Name one with --uplink-column."
        raise fault(table.path, table.header_line, message)
    return rate


def _times(table: Table, index: Index, keys: Sequence[Column]) -> tuple[np.ndarray, str]:
    """Give each row's time in seconds, and a phrase that says how they were read."""
    # Day and month the wrong way round spread the rows further.
    readings = sorted(time_readings(table, index, keys), key=lambda found: np.ptp(found[1]))
    if not readings:
        raise keys[0].fault(0, f"{quote(keys[0].cells[0])} is not a number or a known time.")
    (key, times, unit), names = readings[0], listing(key.name for key in keys)
    if unit := unit or _time_unit(key):
        return (times - times.min()) * unit, f"the times in {names}"
    steps = np.diff(np.unique(times))
    odd = (steps < _BARE_STEPS[0]) | (steps > _BARE_STEPS[1])
    if index.columns[0] in table.numeric and 2 * odd.sum() < max(len(steps), 1):
        return times, f"{names} taken as seconds"
    message = f"the unit of {names} is in doubt. Head it `time (s)` or `time (ms)`, with numbers."
    raise fault(table.path, table.header_line, message)


def _time_unit(column: Column, most: float = np.inf) -> float | None:
    words = {without_unit(column)[1]} | _words(column.name)
    units = {_SECONDS[word] for word in words & _SECONDS.keys() if _SECONDS[word] <= most}
    return units.pop() if len(units) == 1 else None


def _rate_unit(table: Table, rates: Column, given: str | None) -> float:
    """Give the bits a second of a rate of 1, from the option, the cells or the heading."""
    stated, found = without_unit(rates)[1] or rates.name, None
    if match := _RATE_UNIT.search(re.sub(r"(?<=[a-z]{3})(?=[KMG])", " ", stated)):
        prefix, word, per = match[1] or "", match[2], match[3]
        prefix = prefix[0] if len(prefix) > 2 else prefix
        # Headings are often in small letters throughout, and there mbps means megabits.
        word = "bit" if word + per == "bps" else word
        with suppress(InputError):
            found = read_rate(f"1{prefix}{word}{per if per.lower() == 'ps' else '/s'}", "")
    if given and found not in (None, chosen := read_rate(f"1 {given}", "--uplink-unit")):
        raise fault(table.path, None, f"{quote(stated)} contradicts --uplink-unit {given}.")
    if not given and not found:
        raise fault(
            table.path,
            table.header_line,
            f"the unit of {quote(rates.name)} is in doubt. Add --uplink-unit, such as Mbit/s or "
            "kB/s, or head the column as in `rate (Mbit/s)`.",
        )
    return found or chosen


def _amounts(table: Table, column: Column) -> np.ndarray:
    values = table.measures(column, allow_gaps=True)
    for row in np.flatnonzero(values < 0)[:1]:
        message = f"{quote(column.name)} is negative. Leave the cell blank if it was not measured."
        raise column.fault(row, message)
    return values


def _delays(table: Table, place: int, by_time: np.ndarray) -> np.ndarray:
    """Give one-way delays in seconds. A missing one takes those of the rows beside it in time."""
    (column,) = table.columns(place)
    if not (unit := _time_unit(column, most=1)):  # here min is a minimum
        message = f"the unit of {quote(column.name)} is in doubt. Head it as in `delay (ms)`."
        raise fault(table.path, table.header_line, message)
    delays = _amounts(table, column).copy()
    delays[by_time] = fill_ages(delays[by_time]) * unit
    for row in np.flatnonzero(delays > 86_400)[:1]:
        raise column.fault(row, f"{quote(column.name)} is over the limit of a day.")
    return delays / 2 if _words(column.name) & _ROUND_TRIP else delays


def _lengths(times: np.ndarray, every_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the seconds for which each row holds, and whether a break follows it.

    In a regular recording a break is a missing row. In one that lists only changes, it is a step
    far longer than the others. A row with no rate is a break in both.
    """
    steps = np.diff(every_time)
    usual = np.median(steps)
    regular = len(steps) > 3 and np.mean(np.abs(steps - usual) < usual / 4) > 0.7
    longest = 1.75 * usual if regular else 10 * np.quantile(steps, 0.8, method="higher")
    lengths = np.append(steps, usual)[np.searchsorted(every_time, times)]
    lengths[lengths > longest] = usual
    return lengths, np.append(np.diff(times) > lengths[:-1] * (1 + 1e-9), False)
