"""A date or a time of day as seconds, in each notation that it might be in."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d\d?):(\d\d(?:[.,]\d+)?)(?: ?([ap])m)?", re.I)
_ZONE = re.compile(r"(?<=:\d\d)(?: ?(?:UTC|GMT))? ?([+-])(\d\d):?(\d\d)$")
# Whatever else stands between the numbers may change their meaning, as the name of a zone does.
_FIELD = re.compile(r"[0-9]+|[a-z]+|[^\s/.,:_年月日時时分秒-]")
_YEAR = "january february march april may june july august september october november december"
_WEEK = "monday tuesday wednesday thursday friday saturday sunday"
_MONTHS = {name: str(n) for n, full in enumerate(_YEAR.split(), 1) for name in (full, full[:3])}
_SKIPPED = {"t", "z", "utc", "gmt", "at", *(n for full in _WEEK.split() for n in (full, full[:3]))}
# Spreadsheets and databases store a day with a time of midnight, and a time with their first day.
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?(?:Z|\+00:00)?|12:00(?::00)? ?AM)$")
_FIRST_DAY = re.compile(r"^(?:1899\D12\D3[01]|\d\d\D\d\d\D1899|19(?:00|04|70)-01-01)[T ]")


def without_padding(cells: Sequence[str]) -> list[str]:
    """A column of days loses its midnights, and one of times its first day."""
    if all(map(_MIDNIGHT.search, cells)):
        return [_MIDNIGHT.sub("", cell) for cell in cells]
    return [_FIRST_DAY.sub("", cell) for cell in cells]


def _clock(cell: str) -> float:
    if not (match := _CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    *whole, last, half = match.groups()
    parts = [int(part) for part in whole if part] + [float(last.replace(",", "."))]
    if half:
        return _time_of_day([parts[0] % 12 + 12 * (half in "pP"), *parts[1:]])
    return _time_of_day([0] * (3 - len(parts)) + parts)


def _time_of_day(parts: list[float]) -> float:
    return sum(part * unit for part, unit in zip(parts, (3600, 60, 1), strict=False))


def _iso(cell: str) -> float:
    """Read an ISO date, which may also be digits alone, as in 202401311200."""
    if re.match(r"[\d-]{8,10}\D\d\d-", cell):  # Python would take the minutes for a zone.
        raise ValueError(cell)
    moment = datetime.fromisoformat(re.sub(r"^(\d{8})(?=\d)", r"\1T", cell))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _fields(text: str) -> list[str]:
    return [field for field in _FIELD.findall(text.lower()) if field not in _SKIPPED]


def _by_fields(order: str, cell: str) -> float:
    """Read the year, month and day in this order, and then as much of the time as there is."""
    start, _, _ = cell.partition(" - ")
    cell = start if ":" in start else cell  # of an interval
    seconds = 0.0
    if zone := _ZONE.search(cell):
        seconds -= int(f"{zone[1]}1") * _time_of_day([int(zone[2]), int(zone[3])])
        cell = cell[: zone.start()]
    fields = _fields(cell)
    half = fields.pop() if fields[-1:] in (["am"], ["pm"]) else ""
    if len(fields) == 6 and fields[0] in _MONTHS and len(fields[5]) == 4:  # as C's ctime
        fields.insert(2, fields.pop())
    elif len(fields) == 2 and order == "ymd" and len(fields[0]) == 4:  # a month
        fields.append("1")
    year, month, day = (dict(zip(order, fields[:3], strict=True))[part] for part in "ymd")
    is_dotted_us = order == "mdy" and month.isdigit() and cell[len(month)] == "."
    lacks_year = ":" in cell and len(_fields(cell.partition(":")[0])) < 4  # as in Mar 1 10:00
    has_year = len(year) == 4 or (len(year) == 2 and not lacks_year)
    if not has_year or len(day) > 2 or len(fields) > 7 or is_dotted_us:
        raise ValueError(cell)
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    date = datetime(century + int(year), int(_MONTHS.get(month, month)), int(day), tzinfo=UTC)
    time = [float(int(field)) for field in fields[3:6]]
    if any(part > most for part, most in zip(time, (24, 59, 60), strict=False)):
        raise ValueError(cell)
    if half and time:
        time[0] = time[0] % 12 + 12 * (half == "pm")
    return date.timestamp() + seconds + _time_of_day(time) + float(f"0.{''.join(fields[6:])}")


# Each raises a ValueError for a cell that is not in its notation.
NOTATIONS: tuple[Callable[[str], float], ...] = (
    _clock,
    _iso,
    *(partial(_by_fields, order) for order in ("dmy", "mdy", "ymd")),
)
