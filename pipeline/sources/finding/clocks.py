"""A date or a time of day in file names becomes one number, however it is punctuated.

One name cannot show that 125000 is a time and not a count, so all the names of one shape decide.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

CAMERA_WORD = re.compile(r"(?<![a-z])(cam(era)?|ch(an(nel)?)?|view)[-_ ]?$", re.I)
_DAY = 86_400
_BETWEEN = r"(?:[\W_]{1,3}|[ymdhT年月日時时分][-_ ]?|min| at )?"
# With punctuation after only its first part, a date or a time would be a camera and a count.
_DATE_START, _TIME_START = r"(?=\d{6}|\d+\D+\d\d?\D)", r"(?=\d{4}|\d+\D+\d\d?(?!\d))"
_TWELVE_HOURS = re.compile(r"(?<!\d)(\d\d?)(\D?\d\d\D?\d\d[.\d]*)[\s_-]?([ap])m(?![a-z])", re.I)
_PLAINLY_A_TIME = re.compile(r"(?!00)\d{6}|\d\d\D+\d\d\D+\d\d")


def _notation(date: str, time: str, end: str = "") -> str:
    """A pattern with a group for each of these letters of `strftime`."""
    widths = {"Y": r"(?:19|20)\d\d", "y": r"\d\d"}
    usual = r"\d\d|(?<!\d)\d(?!\d)" if date or "S" in time else r"\d\d"
    parts = [
        start + _BETWEEN.join(f"(?P<{letter}>{widths.get(letter, usual)})" for letter in letters)
        for start, letters in ((_DATE_START, date), (_TIME_START, time))
        if letters
    ]
    return _BETWEEN.join(parts) + end


_FRACTION = r"(?P<f>\d{2,3}|\d{6})?"
# The first row that fits counts.
_NOTATIONS = (
    [_notation("Ymd", "HMS", _FRACTION)],
    [_notation(date, "HMS", _FRACTION) for date in ("dmY", "mdY", "ymd", "dmy", "mdy")],
    [_notation(date, "HM") for date in ("Ymd", "dmY", "mdY")],
    [_notation(date, "") for date in ("Ymd", "dmY", "mdY")],
    [_notation("", "HMS", r"(?P<f>\d{3})?")],
    [_notation("", "HM")],
    [r"(?P<S>\d{1,6})\.(?P<f>\d+)"],
)


def in_24_hours(stem: str) -> str:
    return _TWELVE_HOURS.sub(lambda m: f"{int(m[1]) % 12 + 12 * (m[3] in 'pP'):02}{m[2]}", stem)


def with_unix_times(stems: Sequence[str]) -> list[str]:
    """Write the clock in names of one shape as a Unix time, so that 12:01:00 follows 12:00:59."""
    for row in _NOTATIONS[: 1 if len(stems) < 2 else None]:
        found = [
            (matches, seconds)
            for matches, seconds in _readings(stems, row)
            if row is _NOTATIONS[0] or _is_a_clock(matches, seconds)
        ]
        if found:
            matches, seconds = min(found, key=lambda reading: _rank(*reading))
            # The time at which a recording began is part of its video's name.
            no_fraction = "" if keeps_time(seconds) else ".0"
            return [
                f"{match['before']}{second:010}"
                + (f".{match['f']}" if match.groupdict().get("f") else no_fraction)
                + match.string[match.end() :]
                for match, second in zip(matches, seconds.tolist(), strict=True)
            ]
    return list(stems)


def keeps_time(seconds: np.ndarray) -> bool:
    """Whether each name has its frame's own time, and not that at which the recording began."""
    steps = np.diff(np.unique(seconds))
    return len(steps) > 0 and (np.median(steps) == 1 or (len(steps) + 1) ** 2 >= len(seconds))


def _readings(
    stems: Sequence[str], notations: Sequence[str]
) -> Iterator[tuple[list[re.Match[str]], np.ndarray]]:
    """Each place at which a notation fits every name, with the whole seconds that it gives."""
    for notation in notations:
        for skipped in reversed(range(len(re.findall(r"\d+", stems[0])))):
            pattern = re.compile(rf"(?P<before>(?:\D*+\d++){{{skipped}}}\D*+){notation}(?!\d)")
            matches, seconds = [], []
            with suppress(ValueError):
                for stem in stems:
                    if not (match := pattern.match(stem)):
                        raise ValueError(stem)
                    matches.append(match)
                    seconds.append(_seconds(match))
                yield matches, _past_midnight(np.array(seconds))


def _seconds(match: re.Match[str]) -> int:
    """A time of day gets a date, so that it has the size of a Unix time."""
    parts = {name: int(text) for name, text in match.groupdict("0").items() if len(name) == 1}
    year = parts.get("Y", 2000 + parts.get("y", 2))
    day = datetime(year, parts.get("m", 1), parts.get("d", 1), tzinfo=UTC)
    if "H" not in parts:
        return abs(int(day.timestamp())) + parts.get("S", 0)
    moment = day.replace(hour=parts["H"], minute=parts["M"], second=parts.get("S", 0))
    return abs(int(moment.timestamp()))


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Without a date, the minutes after midnight would come before those of the evening."""
    days, times = np.divmod(seconds, _DAY)
    is_night = np.ptp(days) == 0 and np.ptp(times) > 23 * 3600
    if is_night and np.diff(np.unique(times)).max() > _DAY / 4:
        return seconds + _DAY * (times < _DAY / 2)
    return seconds


def _rank(matches: Sequence[re.Match[str]], seconds: np.ndarray) -> tuple[bool, float, int]:
    """The likeliest reading carries evenly, has the shortest steps, and is last in the name."""
    step = np.ptp(seconds) / max(len(np.unique(seconds)) - 1, 1)
    return not _carries_evenly(matches, seconds), step, -len(matches[0]["before"])


def _is_a_clock(matches: Sequence[re.Match[str]], seconds: np.ndarray) -> bool:
    """A notation that could also be a camera and a count has to behave as a clock does."""
    first, fields = matches[0], matches[0].groupdict()
    if not keeps_time(seconds):
        return False
    if "H" not in fields and "S" not in fields:
        return True
    has_both = "H" in fields and "S" in fields
    if has_both and _PLAINLY_A_TIME.fullmatch(first.string, first.start("H"), first.end("S")):
        return True
    # 01_59 and 02_00 are likelier to be two cameras than the small hours.
    is_small = "S" not in fields and (seconds % _DAY).max() < 5 * 3600
    is_camera = "d" not in fields and (is_small or CAMERA_WORD.search(first["before"]))
    return not is_camera and _carries_evenly(matches, seconds)


def _carries_evenly(matches: Sequence[re.Match[str]], seconds: np.ndarray) -> bool:
    """Whether the last field starts again, as from 59 to 0, in a step of the usual length."""
    fields = matches[0].groupdict()
    unit = 1 if "H" not in fields else 60 if "S" in fields else 3600
    fractions = [float(f"0.{match.groupdict().get('f') or 0}") for match in matches]
    times = np.unique(seconds + np.array(fractions))
    steps, carries = np.diff(times), np.diff(times // unit) > 0
    if carries.all() or not carries.any():
        return False
    is_even = steps <= 1.5 * np.quantile(steps, 0.5, method="lower")
    return bool(is_even.mean() > 0.8 and is_even[carries].mean() > 0.5)
