"""How the predictors of a series are trained."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from pipeline.errors import InputError

SPLITS = ("time", "random")

MAX_AGE = 10_000
MAX_SEEDS = 100

_WHOLE_RANGES = {
    "window": (1, 256),
    "hidden": (1, 256),
    "batch_size": (1, 1024),
    "epochs": (1, 10_000),
    "min_steps": (0, 1_000_000),
    "seeds": (1, MAX_SEEDS),
}
_REAL_RANGES = {
    "learning_rate": (1e-8, 1.0),
    "validation_share": (0.0, 0.5),
    "train_share": (0.05, 0.95),
}


def check_whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")


@dataclass(frozen=True)
class Training:
    """Settings for one LSTM per age and seed. The defaults suit any length and scale."""

    window: int = 3  # values that a predictor sees, a slot apart
    hidden: int = 16
    learning_rate: float = 0.01
    batch_size: int = 32
    epochs: int = 5
    min_steps: int = 2000  # a short series gets more epochs, to reach this many Adam steps
    anneal: bool = True  # lower the learning rate to zero along a half cosine
    # A trial run is scored on this last share of the training targets, and the real run is
    # shortened if the trial gains nothing from going on. 0 skips the trial.
    validation_share: float = 0.2
    train_share: float = 0.8
    seeds: int = 3
    split: Literal["time", "random"] = "time"  # at random, overlapping windows leak
    standardise: bool = True

    def __post_init__(self) -> None:
        for name, limits in _WHOLE_RANGES.items():
            check_whole(name, getattr(self, name), *limits)
            # NumPy's numbers are taken too, but the saved settings must be plain JSON.
            object.__setattr__(self, name, int(getattr(self, name)))
        for name, (low, high) in _REAL_RANGES.items():
            value = getattr(self, name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not is_number or not low <= value <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
            object.__setattr__(self, name, float(value))
        for name in ("anneal", "standardise"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if self.split not in SPLITS:
            raise InputError(f"split must be {' or '.join(SPLITS)}, not {self.split!r}")


TABLE_1 = Training(
    window=3,
    hidden=16,
    learning_rate=1e-4,
    batch_size=32,
    epochs=50,
    min_steps=0,
    anneal=False,
    validation_share=0.0,
    train_share=0.8,
    seeds=3,
    split="time",
    standardise=False,
)
