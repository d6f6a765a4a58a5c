"""Extraction's peak memory on 4K footage, beside that at 640×480.

    python -m benchmarks.memory [--frames 520] [--video FILE] [--json]

It runs the motion models with the default workers, and sums the resident memory of all processes.
"""

import argparse
import multiprocessing
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.extract import motion_models
from benchmarks.measure import report
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, extract
from pipeline.sources.video import probe

SIZES = {"vga": (640, 480), "4k": (3840, 2160)}


def render(path: Path, frames: int, size: tuple[int, int]) -> None:
    from pipeline.sources.generated.scenes import Scene

    Scene(0, frames, *size).write(path)


def run(path: Path, folder: Path) -> None:
    video = probe(path, "video", folder)
    extract([video], Extraction(*motion_models()), folder, LocalExecutor(), folder / "output")


def peak_megabytes(path: Path, folder: Path) -> float:
    job = multiprocessing.get_context("spawn").Process(target=run, args=(path, folder))
    job.start()
    main, peak = psutil.Process(job.pid), 0
    while job.is_alive():
        with suppress(psutil.NoSuchProcess):
            family = [main, *main.children(recursive=True)]
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.05)
    if job.exitcode:
        raise SystemExit(f"extracting {path} failed")
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=520, help="a shard has 250")
    parser.add_argument("--video", type=Path, help="in place of the generated ones")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    results = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if arguments.video:
            results["peak_mb"] = peak_megabytes(arguments.video, folder)
        for label, size in () if arguments.video else SIZES.items():
            render(folder / f"{label}.mp4", arguments.frames, size)
            results[f"peak_mb_{label}"] = peak_megabytes(folder / f"{label}.mp4", folder)
    report(results, arguments.json)


if __name__ == "__main__":
    main()
