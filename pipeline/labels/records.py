"""Labels as a file states them, and as the rest of the project takes them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.files.limits import MIB
from pipeline.files.messages import fault

MAX_FILE_BYTES = 256 * MIB
MAX_FRAMES = 5_000_000  # from the first labelled frame to the last
BLANKS = ("auto", "empty", "unlabelled")
MATCHES = ("auto", "number", "position")
ROTATIONS = ("auto", "degrees", "radians", "ignore")


@dataclass(frozen=True)
class LabelOptions:
    """What the files leave open. `prefix` goes before an option's name in a message."""

    classes: Sequence[str | int] | None = None  # names or numbers; None takes all
    first_frame: int | None = None  # the number that the files give a video's first frame
    every: int | None = None  # the files number only every so many frames
    blank: str = "auto"  # what a frame with no box is
    min_score: float | None = None
    rescale: bool = False  # the labelled images were the frames, stretched to another size
    prefix: str = ""
    match: str = "auto"  # on images, whether a number is that in their names, or their position
    columns: str | Sequence[str] | None = None  # a layout's name, or what each column holds
    sheet: str | None = None
    decimal: str | None = None
    shift: int = 0  # frames by which every label is moved later
    rotation: str = "auto"  # the unit of a box's angle, which COCO has in degrees
    mask_values: str | Sequence[int] = "auto"  # cdnet, nonzero, or the values of objects

    def __post_init__(self) -> None:
        for name, choices in (("blank", BLANKS), ("match", MATCHES), ("rotation", ROTATIONS)):
            self._require(name, getattr(self, name) in choices, f"one of {', '.join(choices)}")
        self._require("every", self.every is None or self.every >= 1, "at least 1")
        score = 0 if self.min_score is None else self.min_score
        self._require("min_score", isinstance(score, Real) and math.isfinite(score), "a number")
        for name, value in (("classes", self.classes), ("columns", self.columns)):
            self._require(name, isinstance(value, Iterable | None), "a name or a list")
        if self.classes is not None and not self.classes:
            raise InputError(f"{self.prefix}classes is empty. Name a class, or leave it unset.")

    def name(self, option: str) -> str:
        return self.prefix + (option.replace("_", "-") if self.prefix == "--" else option)

    def _require(self, option: str, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"{self.name(option)} must be {what}, not {getattr(self, option)!r}.")


DEFAULTS = LabelOptions()


@dataclass(frozen=True, eq=False)
class Labels:
    """One video's boxes by frame, counted from 0. A frame that nobody labelled is absent.

    Boxes are (n, 5) float64: left, top, right, bottom and score. In `ignored`, the last column is
    1 for a crowd and 0 for one flagged object. `image_ids` gives the frame of each COCO image,
    or UNKNOWN if several have that id. `notes` say how the files were read.
    """

    boxes: dict[int, np.ndarray]
    ignored: dict[int, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    image_ids: dict[int | str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def sequence(self, frames: Iterable[int] | None = None) -> list[np.ndarray | None]:
        """The boxes of these frames, with None at a hole. By default, the first to the last."""
        if frames is None:
            frames = range(min(self.boxes), max(self.boxes) + 1)
        return [self.boxes.get(frame) for frame in frames]


class Format(IntEnum):
    COCO = 0
    COCO_RESULTS = 1
    MOT = 2  # or any other table with a row for each box
    YOLO = 3
    MASKS = 4  # a folder of images


class Flag(IntEnum):
    COUNTED = 0
    IGNORED = 1
    CROWD = 2


# The columns of `Image.rows` that follow the box and its score. Class and track may be UNKNOWN.
SCORE, CLASS, FLAG, TRACK = range(4, 8)
UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class LabelSource:
    """A label file, or a folder of YOLO files."""

    path: Path
    format: Format
    class_names: dict[int, str]
    scored: bool = False  # a model wrote it, so a frame that it skips is empty
    length: int | None = None  # of the sequence, if the files vouch for every frame
    counts_from: int | None = None  # the first frame's number, if the files vouch for it
    in_shares: bool = False  # of the frame's size, and not in pixels
    note: str = ""  # how it was read
    warnings: tuple[str, ...] = ()

    def fault(self, message: str) -> InputError:
        return fault(self.path, None, message)


@dataclass(frozen=True, eq=False)
class Image:
    """What a source says of one frame, which it knows by a file name or by a number."""

    source: LabelSource
    key: str | int
    rows: np.ndarray
    size: tuple[float, float] | None = None  # width, height
    id: int | str | None = None
    outlines: Sequence[Any] = ()  # COCO's masks, if those were asked for; see masks/coco.py


def repeated_rows(places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether an earlier row of the same frame equals each. A checksum brings those together."""
    cells = np.column_stack([places, rows])
    bits = cells.view(np.uint64)
    weights = np.random.default_rng(0).integers(2**63, size=cells.shape[1], dtype=np.uint64)
    sums = (bits ^ bits >> np.uint64(32)) @ (weights | np.uint64(1))
    _, first, place = np.unique(sums, return_index=True, return_inverse=True)
    repeats = first[place] < np.arange(len(rows))
    repeats[repeats] = (cells[repeats] == cells[first[place[repeats]]]).all(axis=1)
    return repeats


def as_rows(rows: Sequence[Sequence[float]]) -> np.ndarray:
    return np.array(rows, np.float64).reshape(-1, TRACK + 1)
