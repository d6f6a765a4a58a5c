"""`aoi run -m`: a run for each combination of values, and a table of their metrics."""

import logging
import math
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count, islice, product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Glob

from pipeline.disk import read_json, write_text
from pipeline.errors import InputError
from pipeline.files.tables.csv_out import write_csv
from pipeline.project.compose import choices_of, is_path, key_of, leaves, parse_override
from pipeline.project.session import checked, folder_taken, run_with
from pipeline.settings.params import PARAMS
from pipeline.settings.schema import Settings
from pipeline.study import outputs

log = logging.getLogger(__name__)

FOLDER = Path("multirun")
MAX_RUNS = 1000


@dataclass
class SweepRun:
    varied: dict[str, str]
    params: dict[str, Any]
    settings: Settings
    metrics: dict[str, Any] | None = None  # until it has finished


def sweep(
    combinations: Sequence[Sequence[str]], compare: Callable[[Path], object] | None = None
) -> None:
    """Every combination is checked before the first starts. One that fails stops no other.

    `compare` gets the sweep's folder at the end, if any run has finished.
    """
    runs = [_plan(overrides, combinations) for overrides in combinations]
    with folder_taken():
        folder = _new_folder()
        for number, run in enumerate(runs):
            print(f"\nRun #{number} of #0 to #{len(runs) - 1}: {_label(run.varied)}", flush=True)
            try:
                run_with(run.params, run.settings)
                _keep(folder / str(number))
                files = filter(Path.exists, (outputs.METRICS, outputs.ACCURACY_METRICS))
                run.metrics = dict(leaf for file in files for leaf in leaves(read_json(file)))
            except InputError as error:
                log.warning("run #%d failed: %s", number, error)
            _write_summary(folder / "summary.csv", runs[: number + 1])
    if compare and any(run.metrics is not None for run in runs):
        compare(folder)
    print(f"\nEach run's results, and summary.csv, are in {folder}")
    if failed := [f"#{number}" for number, run in enumerate(runs) if run.metrics is None]:
        raise InputError(f"{len(failed)} of {len(runs)} runs failed: {', '.join(failed)}")


def _plan(overrides: Sequence[str], combinations: Sequence[Sequence[str]]) -> SweepRun:
    choices = zip(overrides, zip(*combinations, strict=True), strict=True)
    varying = (item for item, others in choices if len(set(others)) > 1)
    varied = {key.lstrip("+"): value for key, _, value in (item.partition("=") for item in varying)}
    try:
        return SweepRun(varied, *checked(overrides))
    except InputError as error:
        raise InputError(f"with {_label(varied)}: {error}" if varied else str(error)) from None


def _label(varied: dict[str, str]) -> str:
    return " ".join(f"{key}={value}" for key, value in varied.items())


def _new_folder() -> Path:
    """Make the sweep's folder, named by the date and time as Hydra names it."""
    write_text(FOLDER / ".gitignore", "*\n")
    name = datetime.now().strftime("%Y-%m-%d/%H-%M-%S")
    folders = (FOLDER / f"{name}{f'-{number}' if number else ''}" for number in count())
    folder = next(folder for folder in folders if not folder.exists())
    folder.mkdir(parents=True)
    return folder


def _keep(folder: Path) -> None:
    """Copy a run's settings and small results. With dvc.lock, DVC can restore the large ones."""
    folder.mkdir()
    shutil.copyfile(PARAMS, folder / PARAMS)
    shutil.copyfile("dvc.lock", folder / "dvc.lock")
    shutil.copytree(outputs.DATA, folder / outputs.DATA, ignore=_large)
    # `aoi compare` pairs the runs frame by frame, and needs each way's size at every gap.
    for losses in [*outputs.DATA.glob("*/losses.npz"), *outputs.DATA.glob("*/modes/*.npz")]:
        shutil.copyfile(losses, folder / losses)


def _large(parent: str, names: list[str]) -> set[str]:
    # A task may itself be called "models".
    bulk = outputs.FEATURES.name if Path(parent) == outputs.DATA else "models"
    return shutil.ignore_patterns(bulk, "*.npz", "*.pt", ".*")(parent, names)


def _write_summary(path: Path, runs: Sequence[SweepRun]) -> None:
    metrics = list(dict.fromkeys(name for run in runs for name in run.metrics or ()))
    rows = []
    for number, run in enumerate(runs):
        status = "failed" if run.metrics is None else "done"
        values = map(_plain, run.varied.values())
        rows.append([number, *values, status, *map((run.metrics or {}).get, metrics)])
    write_csv(path, ["run", *runs[0].varied, "status", *metrics], rows)


def _plain(value: str) -> str:
    return value[1:-1] if value[:1] == value[-1:] == "'" else value


def combinations(conf: Path, overrides: Sequence[str]) -> list[list[str]]:
    """List the runs that the overrides stand for, in Hydra's order: the last varies fastest."""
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
