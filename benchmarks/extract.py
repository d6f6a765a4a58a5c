"""Extraction's time and peak memory against the length of the video.

    python -m benchmarks.extract [--frames 1000 10000] [--workers 1] [--json]

It runs the motion models on generated 640×480 scenes, each time with an empty cache and in a new
process. Time should be linear and memory flat, so both ratios should be near 1.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import yaml

from benchmarks.measure import report, timed
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, extract
from pipeline.models.spec import ModelSpec
from pipeline.sources.video import Video, probe

CONF = Path(__file__).parents[1] / "conf"


def render(frames: int, folder: Path) -> Video:
    from pipeline.sources.generated.scenes import Scene

    path = folder / "scene.mp4"
    Scene(0, frames, 640, 480).write(path)
    return probe(path, "scene", folder)


def motion_models() -> tuple[ModelSpec, ModelSpec]:
    segmenter, detector = (
        ModelSpec.from_config(yaml.safe_load((CONF / role / "motion.yaml").read_text()))
        for role in ("segmenter", "detector")
    )
    return segmenter, detector


def measure(video: Video, workers: int, folder: Path) -> dict[str, float]:
    segmenter, detector = motion_models()
    cache, output = folder / "cache", folder / "output"

    def work() -> None:
        extract([video], Extraction(segmenter, detector), cache, LocalExecutor(workers), output)

    seconds, _ = timed(work)
    main, worker = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    megabytes = 1e-6 if sys.platform == "darwin" else 1024e-6
    return {
        "seconds": seconds,
        "cached_seconds": timed(work)[0],
        "worker_cpu_seconds": worker.ru_utime + worker.ru_stime,
        "main_peak_mb": main.ru_maxrss * megabytes,
        "worker_peak_mb": worker.ru_maxrss * megabytes,
        "cache_mb": _megabytes(cache),
        "output_mb": _megabytes(output),
    }


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs=2, default=(1000, 10_000))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    runs = []
    # A process for each step, as peak memory is a mark that never falls.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        for frames in arguments.frames:
            with tempfile.TemporaryDirectory() as name:
                video = fresh.submit(render, frames, Path(name)).result()
                runs.append(fresh.submit(measure, video, arguments.workers, Path(name)).result())

    (short, long), (few, many) = runs, arguments.frames
    peaks = [run["main_peak_mb"] + run["worker_peak_mb"] for run in runs]
    results = {
        f"{name}_{frames}": value
        for frames, run in zip(arguments.frames, runs, strict=True)
        for name, value in run.items()
    }
    results["time_per_frame_ratio"] = long["seconds"] / many / (short["seconds"] / few)
    results["peak_memory_ratio"] = peaks[1] / peaks[0]
    report(results, arguments.json)


if __name__ == "__main__":
    main()
