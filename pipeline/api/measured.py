"""What `series_curve` and `box_curve` share: their recordings, and the curve that they return."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.errors import InputError


@dataclass(frozen=True, kw_only=True)
class MeasuredCurve(Curve):
    """A curve with what its error is, the doubts about it, and a slot's length if that is known."""

    label: str
    warnings: tuple[str, ...] = ()
    slot_seconds: float | None = None

    @property
    def seconds(self) -> np.ndarray | None:
        """The ages in seconds."""
        if self.slot_seconds is None:
            return None
        # Three slots of 0.1 s are 0.3 s, and not 0.30000000000000004.
        return np.array([float(f"{age * self.slot_seconds:.12g}") for age in self.ages])


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def by_name(given: Any, noun: str, is_several: bool) -> dict[str, Any]:
    """Put each recording under the name that messages give it. Paths become `Path`s."""
    if isinstance(given, Mapping):
        named = [(str(name), each) for name, each in given.items()]
    elif is_several:
        named = [(f"{noun}[{place}]", each) for place, each in enumerate(given)]
    else:
        named = [(noun, given)]
    recordings, files = {}, set()
    for name, each in named:
        if is_path(each):
            name, each = str(each), Path(each).expanduser()
            if each.resolve() in files:
                raise InputError(
                    f"{name}: given twice, which would count its rows twice; give it once"
                )
            files.add(each.resolve())
        recordings[name] = each
    if not recordings:
        raise InputError(f"{noun} is empty")
    return recordings


def as_numbers(given: Any, name: str) -> np.ndarray:
    """Convert to an array of floats, in which None and masked entries become NaN."""
    try:
        if np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        if isinstance(given, np.ma.MaskedArray):
            return np.ma.filled(given.astype(np.float64), np.nan)
        return np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers, in rows of one length") from None


def slot_of_rate(rate: float | None) -> float | None:
    if rate is None:
        return None
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 1e-12 <= rate <= 1e12:
        raise InputError(f"--rate is the number of slots in a second, such as 30, not {rate!r}")
    return 1 / float(rate)


def common_slot(slots: Mapping[str, float | None]) -> float | None:
    """Give the recordings' common slot. Pooling age by age means nothing at unlike rates."""
    known = {name: seconds for name, seconds in slots.items() if seconds is not None}
    if not known:
        return None
    short, long = min(known, key=known.__getitem__), max(known, key=known.__getitem__)
    if not math.isclose(known[short], known[long], rel_tol=0.05):
        raise InputError(
            f"a slot is {known[short]:g} s in {short} but {known[long]:g} s in {long}, so their "
            "ages do not pool; measure them apart, or give --rate to pool them slot by slot"
        )
    return known[short] if len(known) == len(slots) else None
