"""Rates, sizes, times and counts as people type and read them, alone or in columns."""

import math
import re
from collections.abc import Sequence
from functools import partial
from numbers import Real

from pipeline.errors import InputError

Quantity = str | float  # a number is in bits a second, bytes or seconds

RATES = 1.0, 1e12  # the least and the most bits a second

_BITS = ("b", "bit", "bits")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_UNITS: dict[str, dict[str, float]] = {
    "time": {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60},
    "share": {"": 1, "%": 0.01},
    "number": {"": 1},
}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.A | re.S)
_DATA = re.compile(r"([kmg]i?|t)?(bits?|bytes?|b)(ps|/s|/sec)?", re.I | re.A)


def _read(given: Quantity, name: str, kind: str, like: str, limits: tuple[float, float]) -> float:
    about, value = f"{name} {given!r}", None
    if isinstance(given, Real) and not isinstance(given, bool):
        value = float(given)
    elif isinstance(given, str) and (match := _NUMBER.fullmatch(given)):
        number, unit = float(match[1]), match[2]
        if unit.startswith(","):
            raise InputError(f"{about}: a comma could mark decimals or thousands; use a point")
        if factor := 1 if number == 0 and not unit else _factor(unit, kind, about):
            value = number * factor
    if value is None:
        raise InputError(f"{about} is not a {kind} such as {like}")
    if not limits[0] <= value <= limits[1]:
        text = {"rate": rate_text, "size": size_text, "time": time_text}.get(kind, "{:g}".format)
        raise InputError(f"{about} has to be from {text(limits[0])} to {text(limits[1])}")
    return value


# Each takes what was given, and the option's name for its messages.
read_rate = partial(_read, kind="rate", like="2Mbit/s or 250kB/s", limits=RATES)
read_size = partial(_read, kind="size", like="40B", limits=(0, 1000))
read_time = partial(_read, kind="time", like="80ms or 1.5s", limits=(0, 86_400))
read_share = partial(_read, kind="share", like="0.9 or 90%", limits=(0.01, 1))
read_loss = partial(_read, kind="share", like="0.01 or 1%", limits=(0, 0.5))
read_number = partial(_read, kind="number", like="20 or 0.5", limits=(-1e100, 1e100))


def _factor(unit: str, kind: str, about: str) -> float | None:
    if kind not in ("rate", "size"):
        return _UNITS[kind].get(unit)
    if not (match := _DATA.fullmatch(unit)):
        return None
    prefix, word, per = (part or "" for part in match.groups())
    # Where the other letters' case is wrong, that of the b means nothing. To tc, mbps is bytes.
    if len(word) == 1 and (prefix[:1] in ("m", "g", "t") or per != per.lower()):
        raise InputError(f"{about} could be bits or bytes; spell it as in Mbit/s or MB/s")
    bits = word != "B" and word.lower() in _BITS
    factor = _PREFIXES[prefix.lower()]
    if kind == "size":
        return None if per or word == "b" else factor / (8 if bits else 1)
    # Links are sold as "10 Mbit".
    return factor * (1 if bits else 8) if per or (bits and word != "b") else None


def rate_text(bits_a_second: float) -> str:
    return _prefixed(bits_a_second, "bit/s")


def enough_text(bits_a_second: float) -> str:
    """Write a least rate rounded up, so that the rate as printed is enough."""
    if math.isinf(bits_a_second):
        return "more than any rate"
    step = 10 ** (math.floor(math.log10(bits_a_second)) - 2)
    return rate_text(math.ceil(bits_a_second / step - 1e-9) * step)


def size_text(size: float) -> str:
    return _prefixed(size, "B")


def time_text(seconds: float) -> str:
    return f"{number_text(1000 * seconds)} ms" if 0 < seconds < 0.1 else f"{number_text(seconds)} s"


def number_text(value: float) -> str:
    """Write three digits, or all those before the point."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:z.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Align the first `left` columns as text, and the others as numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        texts = map(str.ljust, row[:left], widths)
        numbers = map(str.rjust, row[left:], widths[left:])
        lines.append("  ".join([*texts, *numbers]).rstrip())
    return lines


def _prefixed(value: float, unit: str) -> str:
    power = min(int(math.log10(max(value, 1) / 0.9995)) // 3, 4)
    return f"{number_text(value / 1000**power)} {('', 'k', 'M', 'G', 'T')[power]}{unit}"
