"""Reading the masks, boxes and sample frames that extraction wrote.

Indices count extracted frames from 0. Masks and boxes stay on disk until they are asked for.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.disk import check_version, read_json
from pipeline.errors import InputError
from pipeline.features.packing import mask_words, words_per_mask, words_to_mask

VERSION = 1
INDEX = "index.json"
GAP_SIZES = "gap_sizes.npy"
BOX_BYTES = 5 * 4
# A format of its own, so that a release which knows of no holes refuses it.
SAMPLED_MASKS = "sampled-masks"


class PackedMasks:
    """A mask for each frame. `[a:b]` gives (frames, words) uint64, and `[i]` one row.

    A frame that sampling left out has an empty record, and reads as a blank mask.
    """

    # Of people's masks: the pixels that they left undecided, which no score counts.
    unknown: "PackedMasks | None" = None

    def __init__(self, path: Path, frames: int, height: int, width: int) -> None:
        self._path, self._size = path, (height, width)
        self.shape = (frames, words_per_mask(height, width))
        self._offsets = _offsets(path, _per_frame(path.with_suffix(".sizes.npy"), frames))
        self.measured = np.diff(self._offsets) > 0

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int | slice) -> np.ndarray:
        if not isinstance(index, slice):
            position = range(len(self))[index]
            return self[position : position + 1][0]
        positions = range(len(self))[index]
        words = np.zeros((len(positions), self.shape[1]), np.uint64)
        self._read(positions, words)
        return words

    def _read(self, positions: range, words: np.ndarray) -> None:
        with _reading(self._path), self._path.open("rb") as file:
            for row, position in zip(words, positions, strict=True):
                start, stop = self._offsets[position : position + 2]
                if stop > start:
                    file.seek(start)
                    row[:] = mask_words(file.read(stop - start))

    def mask(self, index: int) -> np.ndarray:
        """(height, width) booleans."""
        return words_to_mask(self[index], *self._size)


@dataclass(frozen=True, eq=False)
class _Extracted:
    """Index i is frame `start + i * step` of the video."""

    name: str
    frames: int
    height: int
    width: int
    fps: float | None
    start: int
    step: int


@dataclass(frozen=True, eq=False)
class VideoMasks(_Extracted):
    """The union of each frame's masks. `received` is decoded from the feature as it was sent."""

    truth: PackedMasks
    received: PackedMasks
    feature_bytes: np.ndarray  # 0 where not measured

    @property
    def measured(self) -> np.ndarray:
        """(frames,) booleans: whether the segmenter ran on each frame."""
        return self.truth.measured

    @property
    def measurable(self) -> np.ndarray:
        """The frames that would be `measured` without sampling."""
        return np.ones(self.frames, bool)

    def mask(self, index: int) -> np.ndarray:
        return self.truth.mask(index)


@dataclass(frozen=True, eq=False)
class VideoBoxes(_Extracted):
    counts: np.ndarray
    _path: Path = field(repr=False)
    _offsets: np.ndarray = field(repr=False)

    @property
    def feature_bytes(self) -> np.ndarray:
        return self.counts * BOX_BYTES

    def boxes(self, index: int) -> np.ndarray:
        """(boxes, 5) float32: left, top, right, bottom in pixels, and score."""
        count, offset = self.counts[index], self._offsets[:-1][index]
        with _reading(self._path):
            return np.fromfile(self._path, "<f4", 5 * count, offset=offset).reshape(count, 5)

    def by_frame(self) -> list[np.ndarray]:
        """The `boxes` of every frame, in one read."""
        with _reading(self._path):
            rows = np.fromfile(self._path, "<f4").reshape(self.counts.sum(), 5)
        return [rows[start:end] for start, end in pairwise(self._offsets // BOX_BYTES)]


def read_masks(folder: Path) -> list[VideoMasks]:
    videos = []
    with _reading(folder):
        for place, entry in _entries(folder, "masks"):
            about = _about(entry)
            size = about["frames"], about["height"], about["width"]
            truth = PackedMasks(place / "truth.bin", *size)
            received = truth if entry["exact"] else PackedMasks(place / "received.bin", *size)
            sent = _per_frame(place / "feature_bytes.npy", about["frames"])
            videos.append(VideoMasks(**about, truth=truth, received=received, feature_bytes=sent))
    return videos


def read_boxes(folder: Path) -> list[VideoBoxes]:
    with _reading(folder):
        return [_boxes(place, entry) for place, entry in _entries(folder, "boxes")]


def _boxes(place: Path, entry: dict[str, Any]) -> VideoBoxes:
    counts, path = _per_frame(place / "counts.npy", entry["frames"]), place / "boxes.bin"
    offsets = _offsets(path, counts * BOX_BYTES)
    return VideoBoxes(**_about(entry), counts=counts, _path=path, _offsets=offsets)


def read_arrived(folder: Path, kind: str, way: str) -> dict[str, tuple[Any, np.ndarray]]:
    """Read each video's masks or boxes as they arrive by a way, and each update's bytes."""
    videos: dict[str, tuple[Any, np.ndarray]] = {}
    for place, entry in _entries(folder, kind):
        inner = way_folder(place, way)
        sizes = _per_frame(inner / "feature_bytes.npy", entry["frames"])
        if kind == "masks":
            masks = PackedMasks(inner / "truth.bin", len(sizes), entry["height"], entry["width"])
            videos[entry["name"]] = masks, sizes
        else:
            videos[entry["name"]] = _boxes(inner, entry).by_frame(), sizes
    return videos


def read_gap_table(folder: Path, kind: str, way: str, video: str) -> np.ndarray:
    """Read what a `GapMeter` gave for each of the video's frames, for a way with memory."""
    (place,) = (place for place, entry in _entries(folder, kind) if entry["name"] == video)
    with _reading(path := way_folder(place, way) / GAP_SIZES):
        return np.load(path, allow_pickle=False).astype(float)


def way_folder(video_folder: Path, way: str) -> Path:
    return video_folder / "ways" / way


def read_samples(folder: Path) -> dict[str, dict[int, Path]]:
    """For each video's name, its JPEG files by index."""
    with _reading(folder):
        return {
            entry["name"]: {index: place / f"{index:d}.jpg" for index in entry["indices"]}
            for place, entry in _entries(folder, "samples")
        }


def format_name(kind: str) -> str:
    return f"aoi-{kind}"


def formats_of(kind: str) -> list[str]:
    return [format_name(kind), *([format_name(SAMPLED_MASKS)] if kind == "masks" else [])]


def _entries(folder: Path, kind: str) -> list[tuple[Path, dict[str, Any]]]:
    path = folder / INDEX
    with _reading(path):
        index = read_json(path)
        if index["format"] not in formats_of(kind):
            raise InputError(f"{folder} holds {index['format']}, where {kind} were expected")
        check_version(path, index["version"], VERSION)
        return [(folder / str(number), entry) for number, entry in enumerate(index["videos"])]


def _about(entry: dict[str, Any]) -> dict[str, Any]:
    return {name: entry[name] for name in _Extracted.__dataclass_fields__}


def _per_frame(path: Path, frames: int) -> np.ndarray:
    with _reading(path):
        values = np.load(path, allow_pickle=False)
        if values.shape != (frames,) or values.dtype.kind != "i" or (values < 0).any():
            raise ValueError(f"expected a whole number for each of {frames} frames")
    return values


def _offsets(path: Path, sizes: np.ndarray) -> np.ndarray:
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    with _reading(path):
        if (found := path.stat().st_size) != offsets[-1]:
            raise ValueError(f"{found} bytes instead of {offsets[-1]}")
    return offsets


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    fix = "run `dvc checkout --force`, or the extract stage again, which reuses the cached shards"
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing; {fix}") from None
    except (ValueError, KeyError, TypeError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}); {fix}") from None
