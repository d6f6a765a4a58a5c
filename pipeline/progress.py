"""Progress bars that suit both a terminal and a cluster's log file."""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
_MANY_ROWS = 10_000


def progress(description: str, total: int | None, unit: str, items: Iterable | None = None) -> tqdm:
    """A bar with time left, which counts `items` if iterated. A log gets it twice a minute."""
    interactive = sys.stderr.isatty()
    return tqdm(
        items,
        desc=description,
        total=total,
        unit=unit,
        unit_scale=unit == "B",
        mininterval=0.2 if interactive else 30,
        maxinterval=30,
        delay=0.5 if interactive else 5,
        smoothing=0.05,
    )


def counted(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """The rows of a file, with a bar once there have been many."""
    rows = iter(items)
    yield from islice(rows, _MANY_ROWS)
    for first in rows:
        with progress(description, total, " rows") as bar:
            bar.update(_MANY_ROWS)
            for row in chain([first], rows):
                bar.update()
                yield row
