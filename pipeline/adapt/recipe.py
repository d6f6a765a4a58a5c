"""All that decides what adapting gives, and the files in the cache that are named after it."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.adapt.footage import TrainingFootage
from pipeline.disk import atomic_write
from pipeline.models.spec import ModelSpec
from pipeline.models.weights import weights_digest

# Raise it when a change to this package changes the teacher's boxes or the trained weights.
REVISION = 1


@dataclass(frozen=True)
class Recipe:
    teacher: ModelSpec
    frames: int  # the most that the teacher labels, over all cameras
    model: str
    start: Path | None  # a checkpoint, in place of `model` with random weights
    input_size: int | None  # None suits the vehicles
    steps: int
    learning_rate: float
    seed: int
    augmentation: str = "basic"
    rounds: int = 1
    precision: str = "fp32"

    def checkpoint(self, footage: Sequence[TrainingFootage], cache: Path) -> Path:
        """Give the result's path in the cache. The inputs' names and paths do not affect it."""
        # A field at its default is left out, which keeps the keys from before it existed.
        chosen = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        key = {name: getattr(self, name) for name in chosen} | {
            "teacher": self.teacher.fingerprint(),
            "model": None if self.start else self.model,
            "start": self.start and weights_digest(self.start),
            "footage": [(f.video.content_key, str(f.frames), f.video.breaks) for f in footage],
        }
        return entry(cache, key, ".pt")


def entry(cache: Path, key: object, suffix: str) -> Path:
    digest = hashlib.sha256(json.dumps([REVISION, key], sort_keys=True).encode()).hexdigest()
    return cache / "adapted" / f"{digest}{suffix}"


def cached_arrays(
    path: Path, compute: Callable[..., dict[str, Any]], *arguments: object
) -> dict[str, np.ndarray]:
    unreadable = FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile
    with suppress(*unreadable), np.load(path, allow_pickle=False) as file:
        return dict(file)
    arrays = compute(*arguments)
    with atomic_write(path) as target:
        np.savez(target, **arrays)
    return arrays
