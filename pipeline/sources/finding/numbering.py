"""Putting files in order by the numbers in their names.

One number counts the frames, or is a clock. Any other that seldom changes names a camera, unless
it follows that one and divides its steps, as a shot within the second does.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import PurePath
from statistics import median_low

import numpy as np

from pipeline.sources.finding.clocks import CAMERA_WORD, in_24_hours, keeps_time, with_unix_times

PICTURE = r"(?:jpe?g|png|bmp|tiff?|webp|p[gp]m)"
# The hashes that labelling tools add to an image's name.
ROBOFLOW_TAIL = re.compile(rf"(?:_{PICTURE})?\.rf\.\w+$", re.I)
LABEL_STUDIO_HEAD = re.compile(r"^[0-9a-f]{8}(?:-|__)")
_NUMBER = re.compile(r"\d+")
_SHOTS = r" ?\(\d+\)", r"[-_.~ ]\d+"  # after a clock
_FEWEST_PER_CAMERA = 3

Rows = dict[str, list[str]]  # the numbers in each name, as they are written
# It gets names in order, each with its number that may be a camera's, and the number before that.
AreShots = Callable[[list[tuple[str, str, str]]], bool]


def series(
    names: Sequence[str], are_shots: AreShots | None = None
) -> dict[str, list[tuple[Decimal, str]]]:
    """Group the names that differ only in a count or a time, and put each group in order.

    `cam1_9.jpg` and `cam1_10.jpg` are the series `cam1_#`, and `cam2_9.jpg` is in another. Names
    cannot show whether `125000_1.jpg` and `125000_2.jpg` are of one camera, so `are_shots` says.
    """
    found: dict[str, Rows] = defaultdict(dict)
    for words, rows in _alike(names).items():
        kept = _camera_places(words, rows, are_shots)
        for name, numbers in rows.items():
            shown = [number if at in kept else "#" for at, number in enumerate(numbers)]
            found["".join(map(str.__add__, words, [*shown, ""]))][name] = numbers
    return {pattern: _in_order(rows) for pattern, rows in sorted(found.items())}


def numbers_in(names: Sequence[str]) -> dict[str, Decimal]:
    """The count or the time of each image of one video."""
    return {name: n for rows in _alike(names).values() for n, name in _in_order(rows)}


def natural_key(name: str) -> list[str | int]:
    """Sorts `2.mp4` before `10.mp4`."""
    pieces = re.split(r"(\d+)", name)
    return [int(piece) if at % 2 else piece.casefold() for at, piece in enumerate(pieces)]


def _stems(names: Sequence[str]) -> list[str]:
    """The names lose their extensions, and the hashes that labelling tools add."""
    stems = [ROBOFLOW_TAIL.sub("", PurePath(name).stem) for name in names]
    prefixes = {match[0] for stem in stems if (match := LABEL_STUDIO_HEAD.match(stem))}
    if len(prefixes) == len(stems) and re.search("[a-f]", "".join(prefixes)):
        return [LABEL_STUDIO_HEAD.sub("", stem) for stem in stems]
    return stems


def _by_words(stems: Iterable[tuple[str, str]]) -> dict[tuple[str, ...], dict[str, str]]:
    groups: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name, stem in stems:
        groups[tuple(_NUMBER.split(stem))][name] = stem
    return groups


def _alike(names: Sequence[str]) -> dict[tuple[str, ...], Rows]:
    """Group the names that have numbers by the words around those. A clock is one number."""
    stems: dict[str, str] = {}
    for group in _by_words(zip(names, map(in_24_hours, _stems(names)), strict=True)).values():
        stems.update(zip(group, with_unix_times(list(group.values())), strict=True))
    for shot in _SHOTS:
        stems = _with_first_shots(stems, re.compile(rf"(?<!\d)(\d{{10}}(?!\d)s?)({shot})?"))
    return {
        words: {name: _NUMBER.findall(stem) for name, stem in group.items()}
        for words, group in _by_words(stems.items()).items()
        if len(words) > 1
    }


def _with_first_shots(stems: dict[str, str], clock: re.Pattern[str]) -> dict[str, str]:
    """Some cameras add no shot or fraction to the first name of a second, so it gets a 0."""
    timed = {name: match for name, stem in stems.items() if (match := clock.search(stem))}
    shapes = {name: _NUMBER.sub("0", clock.sub("#", stems[name], 1)) for name in timed}
    zeros = {shapes[name]: _NUMBER.sub("0", match[2]) for name, match in timed.items() if match[2]}
    return stems | {
        name: clock.sub(match[1] + zeros[shapes[name]], stems[name], 1)
        for name, match in timed.items()
        if not match[2] and shapes[name] in zeros
    }


def _places(rows: Rows) -> tuple[int, int | None, list[int]]:
    """The place of the number that varies most, that of a clock, and each one's count of values."""
    columns = list(zip(*rows.values(), strict=True))
    variety = [len(set(column)) for column in columns]
    counter = max(reversed(range(len(variety))), key=variety.__getitem__)
    clocks = (
        at
        for at, column in enumerate(columns)
        if all(len(n) == 10 and n[:2] != "00" for n in column)
        and keeps_time(np.array(column, np.int64))
    )
    return counter, next(clocks, None), variety


def _camera_places(words: Sequence[str], rows: Rows, are_shots: AreShots | None) -> set[int]:
    counter, clock, variety = _places(rows)
    # A number that often changes is a second clock.
    most = max(len(rows) // _FEWEST_PER_CAMERA, 1)
    cameras = {at for at, count in enumerate(variety) if count <= most} - {counter, clock}
    main = counter if clock is None else clock
    first = next(iter(rows.values()))
    for at in sorted((at for at in cameras if at > main and variety[at] > 1), reverse=True):
        may_be_fraction = clock is not None and at == clock + 1
        if may_be_fraction and (words[at] == "." or (not are_shots and len(first[at]) in (3, 6))):
            cameras.remove(at)
        elif are_shots and not CAMERA_WORD.search(words[at]):
            others = cameras - {at}
            names = [name for name, row in rows.items() if all(row[i] == first[i] for i in others)]
            names.sort(key=lambda name: list(map(int, rows[name][main:])))
            if are_shots([(name, rows[name][at], rows[name][main]) for name in names]):
                cameras.remove(at)
    return cameras


def _in_order(rows: Rows) -> list[tuple[Decimal, str]]:
    """Each name of one series with its count or its time."""
    counter, clock, variety = _places(rows)
    columns = list(zip(*rows.values(), strict=True))
    numbers = list(map(Decimal, columns[counter]))
    main = counter if clock is None else clock
    wholes = list(map(int, columns[main]))
    by_count = [whole for _, whole in sorted(zip(numbers, wholes, strict=True))]
    # A count that runs on beside the clock orders the frames by itself.
    runs_on = variety[counter] == len(rows) and counter != clock and by_count == sorted(wholes)
    finer = next((at for at in range(main + 1, len(columns)) if variety[at] > 1), None)
    if not runs_on:
        numbers = list(map(Decimal, wholes))
        if finer and (clock is not None or variety[finer] * _FEWEST_PER_CAMERA <= len(rows)):
            numbers = list(map(Decimal.__add__, numbers, _fractions(wholes, columns[finer])))
    return sorted(zip(numbers, rows, strict=True))


def _fractions(seconds: Sequence[int], cells: Sequence[str]) -> list[Decimal]:
    """The share of its second that each cell stands for, as a decimal fraction or as a shot."""
    width = max(map(len, cells))
    # Python writes a half as .5 and a quarter as .25.
    lacks_zeros = not any(cell[1:].endswith("0") for cell in cells)
    counts = [int(cell.ljust(width, "0") if lacks_zeros else cell) for cell in cells]
    pairs = sorted(set(zip(seconds, counts, strict=True)))
    steps = [b[1] - a[1] for a, b in pairwise(pairs) if a[0] == b[0]]
    if not steps:
        return [Decimal(count if width in (3, 6, 9) else 0) / 10**width for count in counts]
    step, lowest = median_low(steps), min(counts)
    if step > 1 and max(counts) + 1.5 * step >= 10**width:
        return [Decimal(count) / 10**width for count in counts]
    # A camera that fits 9 shots in one second and 10 in the next has lost no time.
    spans = {second: count - lowest + step for second, count in pairs}
    least = int(np.quantile(list(spans.values())[:-1] or [0], 0.1))
    return [
        Decimal(count - lowest) / max(spans[second], least)
        for second, count in zip(seconds, counts, strict=True)
    ]
