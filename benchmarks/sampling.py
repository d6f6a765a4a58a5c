"""How close a sample of the frames comes to the full curve, and whether its band is honest.

    python -m benchmarks.sampling [accuracy] [coverage] [real] [--share 0.05] [--study DIR] [--json]

`accuracy` extracts every frame of the demo and of the reference clips with the motion segmenter.
A frame has the same mask in any sample, so each seed's sample is then cut from those losses.
`coverage` counts how often the band holds a curve that is known.
`real` does so for SAM's losses on two NGSIM videos, against the mean over all their frames.
"""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.extract import motion_models
from benchmarks.known_curves import LAGS, MAX_AGE, STRIDE, Queue, measured, possible, thinned
from benchmarks.measure import report
from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve
from pipeline.curves.iou import iou_losses
from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, extract
from pipeline.features.store import read_masks
from pipeline.sampling.estimate import estimate_curve
from pipeline.sampling.sample import Sample
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.generated.videos import generate_videos
from pipeline.sources.video import Video, probe
from pipeline.study.outputs import read_losses

SEEDS, RESAMPLES, FRAMES = 12, 1000, 6000
QUEUES = {"wandering_queue": Queue(), "traffic_light": Queue(swing=0.3, wander=0.15)}

Results = dict[str, float | str]
Draw = Callable[[np.random.Generator], list[np.ndarray]]


def accuracy(videos: list[np.ndarray], share: float) -> Results:
    full, rows = summarise(videos, 0, RESAMPLES, 100), []
    for seed in range(SEEDS):
        try:
            taken = [measured(losses.shape[1], share, seed) for losses in videos]
        except InputError:
            continue
        sample = list(map(thinned, videos, taken))
        curve = estimate_curve(sample, possible(videos), 0, RESAMPLES, 100).curve
        raw = np.nanmean(np.hstack(sample), axis=1)
        fewer = sum(map(len, taken)) / sum(map(np.sum, taken))
        rows.append((fewer, _rms(raw - full.error), _rms(curve.error - full.error), _half(curve)))
    if not rows:
        return {"seeds": "none: the footage is too short for this share"}
    fewer, raws, errors, halves = np.transpose(rows)
    return {
        "seeds": len(rows),
        "times_fewer_calls": fewer.min(),
        "full_half_width": _half(full),
        "half_width": halves.mean(),
        "raw_rms": raws.mean(),
        "rms": errors.mean(),
        "worst_rms": errors.max(),
        "rms_over_half_width": errors.mean() / _half(full),
    }


def coverage(draw: Draw, truth: np.ndarray, share: float, trials: int) -> Results:
    """Over all trials and ages, beside that of the bands from every frame."""
    rng, rows = np.random.default_rng(0), []
    for trial in range(trials):
        videos = draw(rng)
        sample = [thinned(losses, measured(FRAMES, share, trial)) for losses in videos]
        curves = [estimate_curve(sample, possible(videos), trial, 400, 100).curve]
        curves.append(summarise(videos, trial, 400, 100))
        rows.append([(curve.low <= truth) & (truth <= curve.high) for curve in curves])
    sampled, full = np.mean(rows, axis=0)
    return {"covered": sampled.mean(), "worst_age": sampled.min(), "full_covered": full.mean()}


def real_losses(path: Path) -> np.ndarray:
    return 100 * np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:].T


def real_coverage(losses: np.ndarray, share: float, trials: int) -> Results:
    """Over the seeds whose sample the pipeline accepts, and the ages that have a band."""
    (ages, frames), truth, rows = losses.shape, np.nanmean(losses, axis=1), []
    lags, video = np.arange(1, ages + 1), Video("video", Path(), "", frames, 1, 1, None)
    for seed in range(trials):
        sample = Sample(share, ages, 1, seed)
        if share < sample.least_share(video, range(frames)):
            continue
        taken = sample.measured(video, range(frames))
        paired = taken & taken.take(np.arange(frames) - lags[:, None], mode="clip")
        curve = estimate_curve(
            [np.where(paired, losses, np.nan)], [frames - lags], seed, 300, 100
        ).curve
        rows += ((curve.low <= truth) & (truth <= curve.high))[np.isfinite(curve.low)].tolist()
    return {"covered": float(np.mean(rows))}


def known_scenes(stretches: int) -> Iterator[tuple[str, Draw, np.ndarray]]:
    for name, queue in QUEUES.items():
        yield name, partial(_one_video, queue), queue.curve()

    # The demo's kind of road. Its curve is that of a recording many times as long as a trial's.
    roads = [_road_losses(seed, stretches * FRAMES) for seed in range(3)]

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        starts = rng.integers((stretches - 1) * FRAMES, size=len(roads))
        cut = (road[:, at : at + FRAMES] for road, at in zip(roads, starts, strict=True))
        return [np.where(np.arange(FRAMES) < LAGS[:, None], np.nan, losses) for losses in cut]

    yield "roads", draw, np.mean([np.nanmean(road, 1, float) for road in roads], axis=0)


def footage(study: Path | None, folder: Path) -> Iterator[tuple[str, list[np.ndarray]]]:
    if study:
        yield "study", list(read_losses(study / "data/segmentation/losses.npz", "losses").values())
    else:
        demo = generate_videos(3, FRAMES, 320, 180, 0, folder)
        yield "demo", _motion_losses(list(demo.values()), folder)
    if reference := os.environ.get("AOI_REFERENCE_DATA"):
        clips = sorted(Path(reference, "clips").iterdir())
        losses = _motion_losses(clips, folder)
        yield "clips", losses
        yield from ((clip.stem, [table]) for clip, table in zip(clips, losses, strict=True))


def _one_video(queue: Queue, rng: np.random.Generator) -> list[np.ndarray]:
    return [queue.losses(FRAMES, rng)]


def _motion_losses(paths: list[Path], folder: Path) -> list[np.ndarray]:
    motion, _ = motion_models()
    videos = [probe(path, path.stem, folder) for path in paths]
    extract(videos, Extraction(motion, None), folder, LocalExecutor(), folder / "features")
    stored = read_masks(folder / "features/masks")
    return [iou_losses(video.truth, video.truth, MAX_AGE, STRIDE) for video in stored]


def _road_losses(seed: int, frames: int) -> np.ndarray:
    scene = Scene(seed, frames, 128, 32)
    masks = np.array([np.packbits(scene.mask(index)) for index in range(frames)]).view(np.uint64)
    return iou_losses(masks, masks, MAX_AGE, STRIDE).astype(np.float32)


def _half(curve: Curve) -> float:
    return float(np.median(curve.high - curve.low) / 2)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "coverage", "real"])
    parser.add_argument("--share", type=float, default=0.05)
    parser.add_argument("--study", type=Path, help="a finished study, in place of the demo")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--stretches", type=int, default=40, help="trials' lengths in each road")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    parts: dict[str, Results] = {}
    if "accuracy" in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            for name, videos in footage(arguments.study, Path(folder)):
                parts[name] = accuracy(videos, arguments.share)
    if "coverage" in arguments.parts:
        for name, draw, truth in known_scenes(arguments.stretches):
            parts[name] = coverage(draw, truth, arguments.share, arguments.trials)
    if "real" in arguments.parts and (reference := os.environ.get("AOI_REFERENCE_DATA")):
        for path in sorted(Path(reference, "sam").glob("*-losses.csv")):
            for ages, share in ((30, 0.09), (30, 0.26), (100, 0.13), (100, 0.26)):
                name = f"{path.stem}_{ages}_ages_share_{share}"
                parts[name] = real_coverage(real_losses(path)[:ages], share, arguments.trials)
    results = {
        f"{name}_{key}": value for name, part in parts.items() for key, value in part.items()
    }
    report(results, arguments.json)


if __name__ == "__main__":
    main()
