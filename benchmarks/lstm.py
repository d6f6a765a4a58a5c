"""A whole `aoi curve --table-1` process, against a plain `nn.LSTM` loop on one thread.

Every age costs the loop the same, so it trains one model and that time is multiplied by the number
of ages. The process starts with an empty numba cache, so its time includes compiling. The first
input is the count, and the others are its means over the last 2, 4, 8... frames.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

from benchmarks.measure import report, timed
from pipeline.curves.compiled import thread_count
from pipeline.curves.lstm.torch_models import SeriesPredictor
from pipeline.curves.training import Samples, Scaling, make_samples, pooled
from pipeline.files.tables.series import read_series
from pipeline.settings.training import TABLE_1

COLUMN = "Vehicle_Count"
BASELINE_AGE = 2
GENERATED_LENGTHS = (11_220, 14_981, 9_959, 10_011)  # those of four of the paper's videos


def torch_run(samples: Samples, age: int, epochs: int) -> tuple[float, float]:
    """Train a Table I model in torch. Gives the seconds an epoch took, and the held-out error."""

    def tensors(targets: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        windows = np.column_stack(samples.columns)[targets[:, None] - samples.lags(age)]
        return torch.tensor(windows).float(), torch.tensor(samples.values[targets]).float()

    def predict(windows: torch.Tensor) -> torch.Tensor:
        return model.head(model.lstm(windows)[0][:, -1])[:, 0]

    def epoch() -> None:
        for batch in torch.randperm(len(truth)).split(TABLE_1.batch_size):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(predict(windows[batch]), truth[batch]).backward()
            optimiser.step()

    torch.manual_seed(0)
    raw = (Scaling(),) * len(samples.columns)
    model = SeriesPredictor(TABLE_1.hidden, Scaling(), tuple(samples.lags(age)), raw)
    optimiser = torch.optim.Adam(model.parameters(), lr=TABLE_1.learning_rate)
    windows, truth = tensors(pooled(samples.training))
    fastest, _ = timed(epoch, repeats=epochs)
    windows, truth = tensors(pooled(samples.held_out))
    with torch.no_grad():
        return fastest, float(torch.nn.functional.mse_loss(predict(windows), truth))


def command_errors(files: list[Path], inputs: str, max_age: int, cache: Path) -> list[float]:
    command = [sys.executable, "-m", "pipeline", "curve", *map(str, files), "--column", COLUMN]
    command += ["--inputs", inputs, "--table-1", "--seeds", "1", f"--max-age={max_age}", "--json"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)["error"]


def generated_counts() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [rng.poisson(6 + 3 * np.sin(np.arange(length) / 150)) for length in GENERATED_LENGTHS]


def compare(counts: list[np.ndarray], inputs: int, max_age: int, epochs: int) -> dict[str, float]:
    spans = 2 ** np.arange(inputs)
    headings = ",".join([COLUMN, *(f"mean_{span}" for span in spans[1:])])
    with tempfile.TemporaryDirectory() as scratch:
        tables = {}
        for index, values in enumerate(counts):
            means = [np.convolve(values, np.ones(span) / span)[: len(values)] for span in spans]
            path = f"{scratch}/{index}.csv"
            tables[path] = np.column_stack(means)
            np.savetxt(path, tables[path], "%.10g", ",", header=headings, comments="")
        files = list(map(Path, tables))
        seconds, errors = timed(lambda: command_errors(files, headings, max_age, Path(scratch)))

    series = {name: table[:, 0] for name, table in tables.items()}
    samples = make_samples(series, max_age, 1, TABLE_1, seed=0, inputs=tables)
    age = min(BASELINE_AGE, max_age)
    per_epoch, baseline_error = torch_run(samples, age, epochs)
    results = {
        "torch_seconds_per_model": per_epoch * TABLE_1.epochs,
        "process_seconds": seconds,
        "speedup": per_epoch * TABLE_1.epochs * max_age / seconds,
        f"mse_age_{age}": errors[age - 1],
    }
    return results | ({f"torch_mse_age_{age}": baseline_error} if epochs == TABLE_1.epochs else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        help=f"CSVs with a {COLUMN} column (default: $AOI_REFERENCE_DATA/counts, else generated)",
    )
    add("--max-age", type=int, default=100)
    add("--inputs", type=int, nargs="+", default=[1, 8], choices=range(1, 13), metavar="N")
    add("--torch-epochs", type=int, default=TABLE_1.epochs, help="the fastest stands for all")
    add("--json", action="store_true")
    arguments = parser.parse_args()
    files = arguments.files
    if not files and (reference := os.environ.get("AOI_REFERENCE_DATA")):
        files = sorted(Path(reference, "counts").glob("*.csv"))
    counts = [read_series(path, COLUMN) for path in files] or generated_counts()

    torch.set_num_threads(1)
    results: dict[str, object] = {
        "data": "recorded counts" if files else "generated counts",
        "frames": sum(map(len, counts)),
        "models": arguments.max_age,
        "threads": thread_count(),
    }
    for inputs in arguments.inputs:
        measured = compare(counts, inputs, arguments.max_age, arguments.torch_epochs)
        suffix = f"_{inputs}_inputs" if inputs > 1 else ""
        results |= {name + suffix: value for name, value in measured.items()}
    report(results, arguments.json)


if __name__ == "__main__":
    main()
