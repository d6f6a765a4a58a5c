"""MOT text: frame, track, left, top, width, height, and then a score or a flag, and a class."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.files.layout import stem
from pipeline.files.limits import MIB
from pipeline.files.messages import fault, listing, quote
from pipeline.files.table import Table
from pipeline.files.text import Text, read_text
from pipeline.labels.class_names import listed_names
from pipeline.labels.records import UNKNOWN, Flag, Format, Image, Source

_HEADINGS = ("frame", "frameid", "bbleft", "bbtop", "bbwidth", "bbheight")
_CORNER_HEADINGS = {"x2", "xmax", "right", "cx", "xc", "xcenter", "xcentre"}


def read_mot(text: Text) -> list[Image]:
    table = Table(replace(text, header=False), _HEADINGS, decimal=None)
    width = max(table.numeric, default=0) + 1
    if width < 6 or _CORNER_HEADINGS.intersection(map(stem, table.headings)):
        found = listing(table.headings) if table.header_line else f"{width} columns"
        message = f"MOT text starts with frame, id, left, top, width, height, but this has {found}."
        raise fault(text.path, table.header_line, message)
    columns = table.columns(*(i for i in range(min(width, 8)) if i < 7 or i in table.numeric))
    frames, tracks, left, top, widths, heights, *rest = map(table.numbers, columns)
    for row in np.flatnonzero((frames < 0) | (frames % 1 != 0) | (frames > 2**53))[:1]:
        raise columns[0].fault(row, f"{quote(columns[0].cells[row])} is not a frame number.")
    for row in np.flatnonzero((widths < 0) | (heights < 0))[:1]:
        raise columns[4].fault(row, "the box has a negative width or height.")

    # Ground truth has a flag where a detector has its score. Some trackers write a constant.
    seventh = rest[0] if rest else np.ones(len(frames))
    scored = not np.isin(seventh, (-1, 0, 1)).all()
    flags = np.where((seventh == 0) & (not scored) & seventh.any(), Flag.IGNORED, Flag.COUNTED)
    scores = seventh if scored else np.ones(len(frames))
    # MOT15 has a position in the world where later years have the class.
    has_classes = len(rest) > 1 and not (rest[1] % 1).any()
    classes = rest[1] if has_classes else np.full(len(frames), UNKNOWN)

    length, size = _sequence_info(text.path)
    names = listed_names(text.path.with_name("labels.txt"), first=1, besides=text.path)
    source = Source(text.path, Format.MOT, names, scored, length, 1 if length or names else None)
    rows = np.column_stack(
        [left, top, left + widths, top + heights, scores, classes, flags, tracks]
    )
    order = np.argsort(frames, kind="stable")
    numbers, starts = np.unique(frames[order], return_index=True)
    groups = np.split(rows[order], starts[1:])
    return [Image(source, int(n), group, size) for n, group in zip(numbers, groups, strict=True)]


def _sequence_info(path: Path) -> tuple[int | None, tuple[float, float] | None]:
    """The length and frame size that a benchmark states above its gt/ and det/ folders."""
    info = path.absolute().parent.parent / "seqinfo.ini"
    if path.absolute().parent.name not in ("gt", "det") or not info.is_file():
        return None, None
    pairs = re.findall(r"(?m)^(\w+) *= *([0-9]{1,9}) *$", read_text(info, MIB).content)
    values = {key.lower(): int(value) for key, value in pairs}
    width, height = values.get("imwidth"), values.get("imheight")
    return values.get("seqlength"), (width, height) if width and height else None
