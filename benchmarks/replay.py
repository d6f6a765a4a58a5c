"""The time to replay 1,000 cameras over a recorded link, how it scales, and the whole answer."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from pipeline.capacity.answer import solve
from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner
from pipeline.curves.curve import Curve
from pipeline.replay.attempt import Replayer
from pipeline.replay.engine import CameraGroup, ClosedLoop
from pipeline.replay.footage import RecordedWay
from pipeline.replay.links.reading import read_trace
from pipeline.replay.policies import back_to_back
from pipeline.replay.search import Search
from pipeline.replay.trace import Trace

SLOT, AGES, FRAMES, TARGETS = 1 / 30, np.arange(1, 101), 9000, {"masks": 45.0}
WAYS = {"output": (400, 3), "output_small": (150, 6), "jpeg_20": (6000, 0)}  # bytes, added error
PACKETS = 0.51  # in a millisecond, which carries about 1,000 cameras


def write_trace(path: Path, seconds: int, rng: np.random.Generator) -> Path:
    """Write a Mahimahi trace whose rate changes each second, and is 0 in one of twenty."""
    rates = rng.gamma(4, PACKETS / 4, seconds) * (rng.random(seconds) > 0.05)
    moments = np.repeat(np.arange(1, 1000 * seconds + 1), rng.poisson(np.repeat(rates, 1000)))
    path.write_text("\n".join(map(str, [*moments.tolist(), 1000 * seconds])))
    return path


def make_footage(rng: np.random.Generator) -> dict[MeasuredWay, RecordedWay]:
    footage, traffic = {}, 1 + 0.4 * np.sin(np.arange(FRAMES) / 90) + rng.normal(0, 0.1, FRAMES)
    for name, (size, floor) in WAYS.items():
        losses = floor + np.outer(80 * (1 - np.exp(-AGES / 6)), traffic).astype(np.float32)
        error = losses.mean(axis=1, dtype=float)
        curve = Curve(error, error - 1, error + 1, np.full(len(AGES), FRAMES))
        way = MeasuredWay("masks", "all", name, curve, size * traffic)
        footage[way] = RecordedWay(losses, way.sizes, 1, busy=traffic > 0.8)
    return footage


def seconds_of(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def run(cameras: int, seconds: int) -> dict[str, str]:
    rng = np.random.default_rng(0)
    footage = make_footage(rng)
    small = next(way for way in footage if way.mode == "output_small")

    def replay(count: int, trace: Trace) -> float:
        """It is given every camera, with the link scaled so that each sends as often."""

        def work() -> None:
            groups, slots = [CameraGroup([small], count)], round(trace.seconds / SLOT)
            link, scaled = Link(trace.rate, SLOT), trace.share(count / 1000)
            loop = ClosedLoop(groups, footage.__getitem__, link, scaled, slots, 300)
            back_to_back(loop)
            loop.finish()

        return seconds_of(work)

    def answer(path: Path) -> None:
        trace = read_trace(path).share(cameras / 1000)
        ways = {"masks": {"all": {way.mode: way for way in footage}}}
        steady = solve(Planner(ways, link := Link(trace.rate, SLOT)), TARGETS)
        search = Search(steady.question, steady.plan, Replayer(footage.__getitem__, link, trace))
        count = search.most(steady.cameras)
        search.band(count, (steady.cameras_low or 0, steady.cameras_high or 0))
        attempt = search.attempt(count)
        mgf = seconds_of(lambda: attempt.compare(TARGETS, {"mgf": "mgf"}))
        rows["its count"] = f"{count:,} cameras, for {steady.cameras:,} at the mean rate"
        rows["its share for the other policies"] = f"{mgf:.1f} CPU s"

    with tempfile.TemporaryDirectory() as folder:
        path = write_trace(Path(folder, "link.up"), seconds, rng)
        trace, longer = read_trace(path), write_trace(Path(folder, "long.up"), 10 * seconds, rng)
        replay(1, trace)  # loads the kernel
        base = min(replay(cameras, trace) for _ in range(2))
        rows = {
            f"replay of {cameras:,} cameras over {seconds} s": f"{base:.2f} CPU s",
            "ten times the cameras": f"{replay(10 * cameras, trace) / base:.1f} times that",
            "ten times the trace": f"{replay(cameras, read_trace(longer)) / base:.1f} times that",
        }
        rows["the whole answer"] = f"{seconds_of(lambda: answer(path)):.1f} CPU s"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cameras", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=900, help="of the trace")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    report(run(arguments.cameras, arguments.seconds), arguments.json)


if __name__ == "__main__":
    main()
