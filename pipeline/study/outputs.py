"""Where the stages' outputs live under data/, and how they are written and read back."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.disk import atomic_write, check_version, read_json, write_json
from pipeline.errors import InputError
from pipeline.files.tables.csv_out import read_csv, write_csv
from pipeline.study.paths import on_this_machine, without_machine

VERSION = 1

DATA = Path("data")
INPUTS = DATA / "inputs"
ADAPTED = DATA / "adapt" / "detector.pt"
ADAPTED_RECORD = DATA / "adapt" / "adapt.json"
FEATURES = DATA / "features"
TASK_DIGESTS = DATA / "tasks"
ACCURACY = DATA / "accuracy.csv"
ACCURACY_METRICS = DATA / "accuracy.json"
CURVES = DATA / "curves.csv"
FEATURE_COST = DATA / "feature_cost.csv"
RESULTS = DATA / "results"
REPLAY = DATA / "replay.csv"
REPORT = DATA / "report"
METRICS = DATA / "metrics.json"

Row = TypeVar("Row", bound=tuple[Any, ...])
CurveTable = dict[str, dict[str, Curve]]


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    write_json(path, {"version": VERSION, **without_machine(dict(content))})


def read_record(path: Path) -> dict[str, Any]:
    _check_present(path)
    try:
        content: dict[str, Any] = on_this_machine(read_json(path))
        check_version(path, content.pop("version"), VERSION)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; `dvc checkout --force` restores it") from None
    return content


def write_rows(path: Path, kind: type[Row], rows: Iterable[Row]) -> None:
    write_csv(path, list(get_type_hints(kind)), rows)


def read_rows(path: Path, kind: type[Row]) -> list[Row]:
    columns = get_type_hints(kind)
    return [kind(*(parse(row[name]) for name, parse in columns.items())) for row in read_csv(path)]


def write_curves(
    path: Path,
    table: CurveTable,
    keys: Sequence[str] = ("video", "task"),
    slot_seconds: float | None = None,
) -> None:
    """Write `table[task][video]` as a row for each age. An unknown band or count is blank."""
    rows = (
        (inner, outer, age, *(None if np.isnan(cell) else cell for cell in cells))
        + ((round(age * slot_seconds, 9),) if slot_seconds else ())
        for outer, curves in table.items()
        for inner, curve in curves.items()
        for age, *cells in zip(
            curve.ages, curve.error, curve.low, curve.high, curve.samples, strict=True
        )
    )
    seconds = ["seconds"] if slot_seconds else []
    write_csv(path, [*keys, "age", "error", "low", "high", "samples", *seconds], rows)


def read_curves(path: Path, keys: Sequence[str] = ("video", "task")) -> CurveTable:
    groups: dict[str, dict[str, list[dict[str, str]]]] = {}
    for row in read_csv(path):
        groups.setdefault(row[keys[1]], {}).setdefault(row[keys[0]], []).append(row)
    return {
        outer: {inner: _curve(rows) for inner, rows in curves.items()}
        for outer, curves in groups.items()
    }


def write_losses(path: Path, **kinds: Mapping[str, np.ndarray]) -> None:
    """Write each kind's arrays by video name. Every kind names the same videos."""
    names = list(next(iter(kinds.values())))
    arrays: dict[str, Any] = {
        f"{kind}_{index}": by_video[name]
        for kind, by_video in kinds.items()
        for index, name in enumerate(names)
    }
    with atomic_write(path) as file:
        np.savez(file, version=VERSION, videos=np.array(names, dtype=str), **arrays)


def read_losses(path: Path, kind: str) -> dict[str, np.ndarray]:
    return {name: arrays[kind] for name, arrays in read_all_losses(path).items()}


def read_all_losses(path: Path) -> dict[str, dict[str, np.ndarray]]:
    """Read the arrays by video name, then by kind."""
    _check_present(path)
    with np.load(path, allow_pickle=False) as file:
        check_version(path, int(file["version"]), VERSION)
        kinds = [key.removesuffix("_0") for key in file if key.endswith("_0")]
        return {
            name: {kind: file[f"{kind}_{index}"] for kind in kinds}
            for index, name in enumerate(file["videos"].tolist())
        }


def _curve(rows: Sequence[Mapping[str, str]]) -> Curve:
    error, low, high, samples = (
        np.array([float(row[column] or "nan") for row in rows])
        for column in ("error", "low", "high", "samples")
    )
    return Curve(error, low, high, samples if np.isnan(samples).any() else samples.astype(int))


def _check_present(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} is missing; `aoi repro` runs the stages in order")


def print_verdict() -> None:
    """Print a run's last lines from the report's files, so that a restored run says them too."""
    for name in ("answers.txt", "health.txt"):
        if (file := REPORT / name).exists():
            print(f"\n{file.read_text(encoding='utf-8')}", end="")
    if (page := REPORT / "index.html").exists():
        print(f"The report is {page.absolute()}")
