"""`aoi curve --boxes` on crowded frames, beside an earlier commit's.

    python -m benchmarks.boxes [--quick] [--commit 35eea99] [--json]

The times are the CPU seconds of the whole command, from start-up and reading to the written curve,
with our kernels compiled beforehand. The earlier forecast is slow for the default 100 ages, so
`--quick` compares fewer, where start-up weighs more.
"""

import argparse
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import report

ROOT = Path(__file__).parents[1]
PICTURE = np.array([1920, 1080])
AGES, QUICK_AGES = {"hold": 100, "forecast": 100}, {"hold": 30, "forecast": 10}


def write_crowd(path: Path, frames: int = 1000, boxes: int = 200) -> Path:
    """MOT text of boxes that cross the picture, each with its own size, heading and jitter."""
    random = np.random.default_rng(0)
    start, size = random.uniform(0, PICTURE, (boxes, 2)), random.uniform(30, 90, (boxes, 2))
    travel = np.arange(frames)[:, None, None] * random.normal(0, 3, (boxes, 2))
    corners = ((start + travel + random.normal(0, 1, travel.shape)) % PICTURE).reshape(-1, 2)
    frame, track = np.indices((frames, boxes)).reshape(2, -1) + 1
    rows = np.c_[frame, track, corners, np.tile(size, (frames, 1))]
    np.savetxt(path, rows, "%d,%d,%.2f,%.2f,%.2f,%.2f,1,-1,-1,-1")
    return path


def run(code: Path, boxes: Path, receiver: str, ages: int) -> tuple[float, np.ndarray]:
    """The CPU seconds and the curve with its band, from the package in `code`."""
    curve = boxes.with_name("curve.csv")
    command = [sys.executable, "-m", "pipeline", "curve", f"--boxes={boxes}", f"--output={curve}"]
    command += [f"--receiver={receiver}", f"--max-age={ages}"]
    variables = os.environ | {"PYTHONPATH": str(code)}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=code, env=variables, check=True, capture_output=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    table = np.loadtxt(curve, delimiter=",", skiprows=1, usecols=range(4))
    curve.unlink()
    return seconds, table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="compare on fewer ages")
    parser.add_argument("--commit", default="35eea99")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    command = ["git", "archive", arguments.commit, "pipeline", "scheduler"]
    archive = io.BytesIO(subprocess.check_output(command, cwd=ROOT))
    figures: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=archive) as tar:
        earlier = Path(folder)
        tar.extractall(earlier, filter="data")
        few, crowd = write_crowd(earlier / "few.txt", 50, 5), write_crowd(earlier / "crowd.txt")
        for code in ROOT, earlier:
            run(code, few, "forecast", 2)
        for receiver, ages in (QUICK_AGES if arguments.quick else AGES).items():
            (ours, curve), (theirs, expected) = (
                run(code, crowd, receiver, ages) for code in (ROOT, earlier)
            )
            figures |= {
                f"{receiver}_ages": ages,
                f"{receiver}_seconds": ours,
                f"{receiver}_seconds_earlier": theirs,
                f"{receiver}_speed_up": theirs / ours,
                f"{receiver}_largest_difference": float(np.abs(curve - expected).max()),
            }
    report(figures, arguments.json)


if __name__ == "__main__":
    main()
