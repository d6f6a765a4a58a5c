"""All that decides what adapting gives, besides the footage."""

from collections.abc import Sequence
from dataclasses import dataclass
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

    def checkpoint(self, footage: Sequence[TrainingFootage], cache: Path) -> Path:
        """Where the result is kept. Names and paths do not count."""
        key = vars(self) | {
            "teacher": self.teacher.fingerprint(),
            "model": None if self.start else self.model,
            "start": self.start and weights_digest(self.start),
            "footage": [(f.video.sha256, str(f.frames), f.video.breaks) for f in footage],
        }
        return entry(cache, key, ".pt")
