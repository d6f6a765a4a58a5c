"""A recording: the files that it is made of, and what checking them has shown."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from pipeline.disk import sha256
from pipeline.errors import InputError

Warn = Callable[[str], object]


@dataclass(frozen=True)
class Recording:
    """A video file, a folder of images or of consecutive files, or a playlist."""

    path: Path
    parts: tuple[str, ...] = ()  # the names in a folder, in order
    listed: tuple[str, ...] = ()  # what a playlist names, from the folder that it is in

    @property
    def files(self) -> list[Path]:
        """Everything that its frames depend on."""
        if self.parts:
            return [self.path / part for part in self.parts]
        return [self.path, *(self.path.parent / name for name in self.listed)]


@dataclass(frozen=True)
class Video:
    name: str
    path: Path
    sha256: str  # of all its files
    frames: int  # how many really decode
    width: int
    height: int
    fps: float | None  # None for images or a raw stream whose rate nobody has stated
    breaks: tuple[int, ...] = ()  # the frames that follow a hole in time
    parts: tuple[str, ...] = field(default=(), repr=False, hash=False)
    listed: tuple[str, ...] = field(default=(), repr=False, hash=False)
    starts: tuple[int, ...] = field(default=(), repr=False)  # the first frame of each joined file
    keyframes: str = field(default="", repr=False, compare=False)  # see keyframes.py
    spacing: int = 1  # multiplies every step, so that videos of different rates keep time
    levels: tuple[float, ...] = ()  # the values shown as black and white; see depth.py
    corrections: tuple[str, ...] = ()  # where else its frames differ from those that OpenCV gives

    @property
    def content_key(self) -> str:
        """What names its frames in the cache. Earlier releases cached OpenCV's by `sha256`."""
        return " ".join([self.sha256, *self.corrections, *map(str, self.levels)])

    @property
    def files(self) -> list[Path]:
        return Recording(self.path, self.parts, self.listed).files

    def current_sha256(self) -> str:
        """What `sha256` would be if the files were checked now."""
        return joint_digest([sha256(file) for file in self.files])

    def stamp(self) -> tuple[int, int]:
        """Sums of the files' sizes and modification times: a quick sign of a change."""
        states = [file.stat() for file in self.files]
        return sum(state.st_size for state in states), sum(state.st_mtime_ns for state in states)

    def span(self, start: int = 0, limit: int | None = None, step: int = 1) -> range:
        """The numbers of every `step`-th of the `limit` frames from `start`."""
        if start >= self.frames:
            raise InputError(
                f"{self.path} has {self.frames} frames, so none is left from frame "
                f"{start} on; choose an earlier start"
            )
        return range(self.frames)[start:][: limit : step * self.spacing]

    def to_json(self) -> dict[str, Any]:
        content = asdict(self) | {"path": str(self.path)}
        if self.spacing == 1:
            del content["spacing"]
        return {key: value for key, value in content.items() if value not in ((), "")}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        fields = {key: frozen(value) for key, value in content.items() if key != "path"}
        return cls(path=Path(content["path"]), **fields)


def joint_digest(digests: Sequence[str]) -> str:
    """One SHA-256 for files in this order. A single file keeps its own."""
    joined = "".join(digests)
    return joined if len(digests) == 1 else hashlib.sha256(joined.encode()).hexdigest()


def frozen(value: Any) -> Any:
    """The lists of JSON become tuples."""
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value


def some(texts: Sequence[str], most: int = 5) -> str:
    """Join the first few texts, and say how many more there are."""
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if texts[most:] else "")
