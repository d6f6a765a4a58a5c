"""YOLO text: a file for each image, and a line for each object, in shares of the image's size.

A line is a class and either a box (centre, width, height, and perhaps a score and a track) or the
corners of a polygon, which stands for the box around it.
"""

import math
from collections.abc import Mapping
from pathlib import Path

from pipeline.files.messages import fault, quote
from pipeline.labels.class_names import yolo_names
from pipeline.labels.records import SCORE, UNKNOWN, Flag, Format, Image, Source, as_rows

_LARGEST_SHARE = 1.5  # A box may reach past the edge, but one in pixels is far larger.


def is_yolo(content: str) -> bool:
    """As opposed to MOT text, which has commas or, between spaces, six columns in pixels."""
    first = content.lstrip().partition("\n")[0]
    values = [_number(cell) for cell in first.split()]
    if any(map(math.isnan, values)):
        return False
    return len(values) < 6 or max(values[1:5]) <= _LARGEST_SHARE


def read_yolo(folder: Path, contents: Mapping[Path, str]) -> list[Image]:
    rows = {
        path: as_rows(
            [
                _row(path, number, line.split())
                for number, line in enumerate(content.split("\n"), 1)
                if line.strip()
            ]
        )
        for path, content in contents.items()
    }
    scored = any((boxes[:, SCORE] != 1).any() for boxes in rows.values())
    source = Source(folder, Format.YOLO, yolo_names(folder), scored, None, 1 if scored else None)
    return [Image(source, path.name, boxes) for path, boxes in rows.items()]


def _row(path: Path, line: int, cells: list[str]) -> tuple[float, ...]:
    category, *values = numbers = [_number(cell) for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if math.isnan(number):
            raise fault(path, line, f"{quote(cell)} is not a number.")
    if len(values) < 4 or category < 0 or category % 1:
        raise fault(path, line, "a YOLO line is a class number, centre x and y, width and height.")
    # A track's number is whole, so three corners are not mistaken for a box, a score and a track.
    if len(values) > 6 or (len(values) == 6 and values[5] % 1):
        corners = len(values) // 2 * 2
        xs, ys, extra = values[:corners:2], values[1:corners:2], values[corners:]
        box = min(xs), min(ys), max(xs), max(ys)
    else:
        x, y, width, height, *extra = values
        if width < 0 or height < 0:
            raise fault(path, line, "the box has a negative width or height.")
        box = x - width / 2, y - height / 2, x + width / 2, y + height / 2
    if max(map(abs, box)) > _LARGEST_SHARE:
        message = "YOLO boxes are shares of the image's size, from 0 to 1. These look like pixels."
        raise fault(path, line, message)
    score = extra[0] if extra and extra[0] % 1 else 1
    return (*box, score, category, Flag.COUNTED, UNKNOWN)


def _number(cell: str) -> float:
    try:
        number = float(cell)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan
