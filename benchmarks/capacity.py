"""The time that `aoi capacity` takes to plan, bound and replay about 1,000 cameras."""

import argparse
import time

import numpy as np

from benchmarks.measure import report
from pipeline.capacity.answer import solve
from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.curves.curve import Curve
from pipeline.replay.check import HeldOut, check

AGES, HELD_OUT_FRAMES, SAMPLES = np.arange(1, 101), 1800, 7200
# Each way's bytes, and the error that it adds.
WAYS = {
    "jpeg_90": (60e3, 1),
    "jpeg_50": (20e3, 3),
    "jpeg_20": (9e3, 6),
    "feature": (4e6, 0),
    "feature_int8": (1e6, 0.2),
    "feature_small": (12e3, 1),
    "output": (4e3, 5),
}
TARGETS = {"masks": 40.0, "boxes": 30.0}


def make_way(task: str, video: int, mode: str, rng: np.random.Generator) -> MeasuredWay:
    size, floor = WAYS[mode]
    error = floor + 90 * (1 - np.exp(-AGES / (20 + 2 * video)))
    curve = Curve(error, error - 1, error + 1, np.full(len(AGES), SAMPLES))
    return MeasuredWay(task, str(video), mode, curve, size * rng.gamma(20, 1 / 20, HELD_OUT_FRAMES))


def run(videos: int, cameras: int | None) -> str:
    rng = np.random.default_rng(0)
    ways = {
        task: {str(v): {mode: make_way(task, v, mode, rng) for mode in WAYS} for v in range(videos)}
        for task in TARGETS
    }
    link = Link(60e6, 0.1, delay=0.08, delivery=0.9, overhead=40)
    start = time.process_time()
    answer = solve(Planner(ways, link), TARGETS, cameras)
    for queue in answer.queues:
        footage = {}
        for way in queue.cameras:
            losses = np.repeat(way.curve.error[:, None], HELD_OUT_FRAMES, axis=1)
            footage[way] = HeldOut(losses, way.sizes, 3, way.curve.error, way.curve.samples)
        assert len(list(check(queue, link, footage, seed=0))) == len(footage)
    seconds = time.process_time() - start
    return f"{seconds:.1f} CPU s; {answer.cameras:,} cameras, and at most {answer.most_cameras:,}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    cases = {"alike cameras": (1, None), "20 videos": (20, None), "--cameras 1000": (20, 1000)}
    report({name: run(*case) for name, case in cases.items()}, arguments.json)


if __name__ == "__main__":
    main()
