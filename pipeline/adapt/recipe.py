"""All that decides what adapting gives, besides the footage."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from pipeline.adapt.footage import TrainingFootage
from pipeline.adapt.store import entry
from pipeline.models.spec import ModelSpec, weights_digest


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
        """Where the result is kept. Names and paths do not count."""
        # A field at its default is left out, which keeps the keys from before it existed.
        chosen = [
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        ]
        key = {name: getattr(self, name) for name in chosen} | {
            "teacher": self.teacher.fingerprint(),
            "model": None if self.start else self.model,
            "start": self.start and weights_digest(self.start),
            "footage": [(f.video.content_key, str(f.frames), f.video.breaks) for f in footage],
        }
        return entry(cache, key, ".pt")
