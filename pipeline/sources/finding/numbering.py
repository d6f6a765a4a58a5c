"""Putting files in order by the numbers in their names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import PurePath

_ROBOFLOW = re.compile(r"(_(jpe?g|png|bmp|webp))?\.rf\.[0-9a-z]+$", re.I)
_LABEL_STUDIO = re.compile(r"[0-9a-f]{8}(-|__)")
_DATE_AND_TIME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_.T ]?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
    r"(?:[-_.]?(\d{3}|\d{6}))?(?!\d)"
)
_NUMBER = re.compile(r"\d{9,}\.\d+|\d+")  # Only a Unix time has a fraction.
_FEWEST_PER_CAMERA = 3


def series(names: Sequence[str]) -> dict[str, list[tuple[Decimal, str]]]:
    """Names that differ only in a count or a time, in its order, under what they share.

    `cam1_9.jpg` and `cam1_10.jpg` are the series `cam1_#`, and `cam2_9.jpg` is in another.
    """
    alike = defaultdict(list)
    for name, stem in zip(names, _stems(names), strict=True):
        stem = _DATE_AND_TIME.sub(_seconds, stem)
        if numbers := _NUMBER.findall(stem):
            alike[tuple(_NUMBER.split(stem))].append((numbers, name))
    found = defaultdict(list)
    for words, members in alike.items():
        variety = [len(set(column)) for column in zip(*(n for n, _ in members), strict=True)]
        counter = max(reversed(range(len(variety))), key=variety.__getitem__)
        # A number that seldom changes names a camera. One that often does is a second clock.
        most = max(len(members) // _FEWEST_PER_CAMERA, 1)
        for numbers, name in members:
            kept = [
                n if at != counter and variety[at] <= most else "#" for at, n in enumerate(numbers)
            ]
            pattern = "".join(word + n for word, n in zip(words, [*kept, ""], strict=True))
            found[pattern].append((Decimal(numbers[counter]), name))
    return {pattern: sorted(members) for pattern, members in sorted(found.items())}


def natural_key(name: str) -> list[str | int]:
    """Sorts `2.mp4` before `10.mp4`."""
    pieces = re.split(r"(\d+)", name)
    return [int(piece) if at % 2 else piece.casefold() for at, piece in enumerate(pieces)]


def _stems(names: Sequence[str]) -> list[str]:
    """Without the hashes that labelling tools add."""
    stems = [_ROBOFLOW.sub("", PurePath(name).stem) for name in names]
    prefixes = {match[0] for stem in stems if (match := _LABEL_STUDIO.match(stem))}
    if len(prefixes) == len(stems) and re.search("[a-f]", "".join(prefixes)):
        return [_LABEL_STUDIO.sub("", stem, count=1) for stem in stems]
    return stems


def _seconds(match: re.Match[str]) -> str:
    """A Unix time, in which 12:00:59 and 12:01:00 are neighbours."""
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    with suppress(ValueError):
        time = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        return f"{abs(int(time.timestamp())):010}.{match[7] or 0}"
    return match[0]
