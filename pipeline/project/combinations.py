"""The runs that overrides with several values stand for, in Hydra's order."""

import math
import re
from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path

from hydra.core.override_parser.types import Glob

from pipeline.errors import InputError
from pipeline.project.compose import is_path, key_of, parse_override
from pipeline.project.defaults import choices_of

MAX_RUNS = 1000


def combinations(conf: Path, overrides: Sequence[str]) -> list[list[str]]:
    """The last override varies fastest."""
    choices = [_values(conf, override) for override in overrides]
    if math.prod(map(len, choices)) > MAX_RUNS:
        raise InputError(f"these values make more than {MAX_RUNS:,} runs, which is the limit")
    return [list(combination) for combination in product(*choices)]


def _values(conf: Path, override: str) -> list[str]:
    key, _, value = override.partition("=")
    if is_path(override):
        listed = re.sub(r"^choice\((.*)\)$", r"\1", value).split(",")
        paths = [value] if Path(value).exists() else map(str.strip, listed)
        return [f"{key}={path}" for path in dict.fromkeys(paths)]
    parsed = parse_override(override)
    if not parsed.is_sweep_override():
        return [override]
    if not parsed.is_discrete_sweep():
        raise InputError(f"`{override}` has no end of values: list them, or use range(A,B,STEP)")
    if isinstance(glob := parsed.value(), Glob):
        values = glob.filter(list(choices_of(key_of(override), conf)))
    else:
        values = list(islice(parsed.sweep_string_iterator(), MAX_RUNS + 1))
    if not values:
        raise InputError(f"`{override}` gives no value")
    return [f"{key}={value}" for value in dict.fromkeys(values)]
