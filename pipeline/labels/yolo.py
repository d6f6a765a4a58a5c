"""YOLO text: a file for each image, and a line for each object, in shares of the image's size.

A line is a class, then a box (centre, width, height) with or without keypoints, or the corners of
a polygon, which stands for the box around it. A score and a track may follow. Nothing marks which
is which, so all of a folder's lines decide together.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.files.messages import fault, quote
from pipeline.files.tables.numbers import plain_number
from pipeline.labels.class_names import REGION, numbered, yolo_names
from pipeline.labels.columns import Roles, lacking, stated_columns
from pipeline.labels.geometry import CENTRED, corners, geometry, like_corners, turned
from pipeline.labels.records import (
    DEFAULTS,
    SCORE,
    UNKNOWN,
    Flag,
    Format,
    Image,
    LabelOptions,
    LabelSource,
    as_rows,
)
from pipeline.progress import counted

_LARGEST_SHARE = 1.5  # A box may reach past the edge, but one in pixels is far larger.
_FEWEST_LINES = 5  # to judge by


class _Line(NamedTuple):
    path: Path
    number: int
    cells: list[str]

    def fault(self, message: str) -> InputError:
        return fault(self.path, self.number, message)

    def value(self, index: int) -> float:
        if index >= len(self.cells):
            raise self.fault(f"the line has only {len(self.cells)} values.")
        if math.isnan(value := plain_number(self.cells[index])):
            raise self.fault(f"{quote(self.cells[index])} is not a number.")
        return value

    def word(self, index: int | None) -> str:
        """Return the cell, or empty text if there is no such column or the line ends before it."""
        return "" if index is None else "".join(self.cells[index : index + 1])

    def is_raised(self, index: int | None) -> bool:
        return self.word(index).lower() in ("true", "yes") or plain_number(self.word(index)) > 0


def is_yolo(content: str) -> bool:
    """Whether this is YOLO text. MOT text has commas, or six spaced columns in pixels."""
    first = content.lstrip().partition("\n")[0]
    values = [plain_number(cell) for cell in _with_points(first).split()]
    if any(map(math.isnan, values)):
        return False
    return len(values) < 6 or max(values[2:5]) <= _LARGEST_SHARE


def _with_points(line: str) -> str:
    """Replace decimal commas, which some labelling tools write, by points."""
    return re.sub(r"(?<=\d),(?=\d)", ".", line) if re.search(r"\d[\s;]+\d+,\d", line) else line


def read_yolo(
    folder: Path,
    contents: Mapping[Path, str],
    options: LabelOptions = DEFAULTS,
    is_output: bool = False,
) -> list[Image]:
    """Read a folder's files. `is_output` says that a model wrote them, with scores or without."""
    separators = r"[\s,;]+" if options.columns else r"\s+"
    lines = [
        _Line(path, number, re.split(separators, _with_points(line).strip()))
        for path, content in contents.items()
        for number, line in enumerate(content.split("\n"), 1)
        if line.strip()
    ]
    setting, names, way = options.name("columns"), yolo_names(folder), "as stated"
    if options.columns:
        stated = stated_columns(options.columns, setting)
        places = {role: at for role, at in stated.items() if isinstance(at, int)}
        if missing := lacking(places, has_frames=False):
            raise fault(folder, None, f"{setting} gives no column for {missing}.")
        lines = [line for line in lines if not line.is_raised(places.get("lost"))]
        rows, words, doubts = _as_stated(lines, places, folder, options)
        names = words or names
    else:
        rows, way, doubts = _as_yolo(lines, folder, setting)
    is_pixels = np.abs(rows[:, :4]).max(axis=1) > _LARGEST_SHARE
    if is_pixels.any() and not options.columns:
        raise lines[is_pixels.argmax()].fault(
            "YOLO boxes are shares of the image's size, from 0 to 1. These look like pixels. "
            f"If they are, state the columns with {setting}."
        )
    for at in np.flatnonzero((rows[:, 2:4] < rows[:, :2]).any(axis=1))[:1]:
        raise lines[at].fault("the box has a negative width or height.")

    scored = is_output or bool((rows[:, SCORE] != 1).any())
    # Ultralytics counts a video's frames from 1, and pads no number with zeros.
    is_counted = scored and all(re.search(r"_[1-9]\d*$", path.stem) for path in contents)
    source = LabelSource(
        *(folder, Format.YOLO, names, scored, None, 1 if is_counted else None),
        in_shares=not is_pixels.any(),
        note=f"{folder}: read {way}, with a file for each image."
        + " As a model's output, it has none for an empty frame." * scored,
        warnings=tuple(doubts),
    )
    sizes = Counter(line.path for line in lines)
    groups = np.split(rows, np.cumsum([sizes[path] for path in contents])[:-1])
    return [Image(source, path.name, own) for path, own in zip(contents, groups, strict=True)]


def _as_stated(
    lines: list[_Line], places: Roles, folder: Path, options: LabelOptions
) -> tuple[np.ndarray, dict[int, str], list[str]]:
    """Return the rows, the classes' names if they are words, and any doubt about the angles."""

    def numbers(role: str, default: float = 0) -> np.ndarray:
        return np.array([line.value(places[role]) if role in places else default for line in lines])

    sides = geometry(places)
    values = [[line.value(places[side]) for side in sides] for line in lines]
    boxes = corners(sides, np.reshape(values, (-1, 4)))
    boxes, doubts = turned(folder, boxes, numbers("rotation"), options, usual=None)
    words = [line.word(places.get("class", places.get("name"))) for line in lines]
    classes, names = numbered(words)
    are_words = names and any(math.isnan(plain_number(word)) for word in words)
    if "class" in places and not are_words:
        classes, names = numbers("class"), {}
    ignored = [line.is_raised(places.get("ignore")) for line in lines]
    flags = np.where(ignored, Flag.IGNORED, Flag.COUNTED)
    flags[[word == REGION for word in words]] = Flag.CROWD
    rows = np.column_stack([boxes, numbers("score", 1), classes, flags, numbers("track", UNKNOWN)])
    return rows, names, doubts


def _as_yolo(lines: list[_Line], folder: Path, setting: str) -> tuple[np.ndarray, str, list[str]]:
    """Return the rows, what the lines were taken for, and any doubt about that."""
    numbers = [
        [line.value(i) for i in range(len(line.cells))]
        for line in counted(lines, f"Reading {folder.name}", len(lines))
    ]
    for line, (category, *values) in zip(lines, numbers, strict=True):
        if len(values) < 4 or category < 0 or category % 1:
            raise line.fault("a YOLO line is a class number, centre x and y, width and height.")
    shapes = [values[1:] for values in numbers]
    heads = np.reshape([shape[:4] for shape in shapes], (-1, 4))
    boxes = corners(CENTRED, heads)
    remedy = f"State the columns with {setting}, such as yolo or track,class,left,top,right,bottom."
    # A track's number is whole, so three corners are not mistaken for a box, a score and a track.
    are_boxes = all(len(shape) < 6 or (len(shape) == 6 and not shape[5] % 1) for shape in shapes)
    size, is_sure = (0, True) if are_boxes else _keypoint_size(shapes)
    if len(lines) >= _FEWEST_LINES and np.abs(heads[:, 1:]).max() <= _LARGEST_SHARE:
        if not (heads[:, 0] % 1).any() and len(set(map(len, shapes))) == 1:
            raise fault(folder, None, f"every line has a whole number where YOLO has x. {remedy}")
        if are_boxes and (like_corners(heads)[1] or (abs(boxes - 0.5) > 0.55).any(1).mean() > 0.5):
            message = "its numbers do not look like YOLO's centre, width and height."
            raise fault(folder, None, f"{message} {remedy}")

    is_pose = bool(size and is_sure)
    ends = [shape[-1] for shape in shapes]
    tracked = 2 * sum(end >= 1 and not end % 1 for end in ends) > len(ends)
    rows, highest = [], max(ends, default=0)
    for (category, *shape), box in zip(numbers, boxes.tolist(), strict=True):
        if are_boxes or len(shape) < 6:
            tail = shape[4:]
        elif is_pose and size == 3:
            tail = shape[len(shape) - (len(shape) - 4) % 3 :]
        else:
            tail = _tail(shape, tracked, highest)
            xs, ys = shape[: len(shape) - len(tail) : 2], shape[1 : len(shape) - len(tail) : 2]
            box = box if is_pose else (min(xs), min(ys), max(xs), max(ys))
        score = tail[0] if tail and tail[0] % 1 else 1
        rows.append((*box, score, category, Flag.COUNTED, UNKNOWN))
    kind = "boxes" if are_boxes else "boxes with keypoints" if is_pose else "polygons"
    doubt = f"{folder}: its lines are taken for polygons, but could be boxes with keypoints."
    if len(lines) >= _FEWEST_LINES and are_boxes and heads[:, 0].min() >= 0.25 > np.median(ends):
        is_sure = set(map(len, shapes)) != {5}
        doubt = f"{folder}: its lines are taken to end in the score, but it could be column 2."
    return as_rows(rows), f"as YOLO {kind}", [] if is_sure else [f"{doubt} {remedy}"]


def _tail(shape: list[float], tracked: bool, highest: float) -> list[float]:
    """The score and track after a list of points. A last 1 may also be the image's bottom edge."""
    if len(shape) % 2:
        return shape[-1:]
    at_edge = highest == 1 and max(shape[1:-2:2]) > 0.99
    is_track = shape[-1] > 1 or (shape[-1] == 1 and tracked and not at_edge)
    return shape[-2:] if is_track and not shape[-1] % 1 and len(shape) > 6 else []


def _keypoint_size(shapes: Sequence[list[float]]) -> tuple[int, bool]:
    """How many numbers a keypoint has, or 0 for polygons, and whether that is beyond doubt.

    Keypoints lie in the box before them. So may a polygon's later corners, if its first two are
    taken for a box; but then its second corner does too.
    """
    shortest, longest = min(map(len, shapes)), max(map(len, shapes))
    if shortest < 7 or longest > shortest + 1:  # A frame may lack its tracks.
        return 0, True
    values = np.array([shape[:shortest] for shape in shapes])
    centres, sizes = values[:, None, :2], values[:, None, 2:4]
    for size in (3, 2):
        count = (shortest - 4) // size
        points = values[:, 4 : 4 + count * size].reshape(len(values), count, size)
        seen = points[..., :2].any(axis=2) & ((points[..., -1] >= 0.5) | (size == 2))
        seen[:, -1] &= size == 3 or count < 3  # It may be a score and a track.
        inside = (np.abs(points[..., :2] - centres) <= 0.75 * sizes).all(axis=2)
        if seen.any() and inside[seen].mean() >= 0.9:
            far = 0.75 if len(shapes) >= _FEWEST_LINES else 1.5
            apart = (np.abs(sizes - centres) > far * sizes).any(axis=2).mean() >= 0.2
            flagged = size == 3 and not (points[..., 2] % 1).any()
            if apart or flagged:
                return size, True
            if shortest > 10:
                return size, False
    return 0, True
