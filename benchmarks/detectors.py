"""F1, count error and time of each detector on the labelled US-101 frames: docs/detectors.md."""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.measure import hardware
from benchmarks.models import CONF
from pipeline.adapt.adaptation import adapt
from pipeline.labels import labels_for
from pipeline.labels.accuracy import Accuracy, score
from pipeline.models.base import Stateful
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.project.compose import compose_params
from pipeline.settings.schema import Settings
from pipeline.sources.video import FrameReader
from pipeline.stages.steps.adaptation import recipe_of, training_footage
from pipeline.study.models import fetch_model
from pipeline.study.validation import validate
from pipeline.study.videos import fetch_videos

SMALL = "profile=small_vehicles"


@dataclass(frozen=True)
class Camera:
    frames: list[np.ndarray]
    labels: list[np.ndarray | None]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--adapted", type=Path, help="a study's detector.pt, in place of training")
    parser.add_argument("--yolo", type=Path, help="COCO weights, such as yolov8x.pt, to add")
    parser.add_argument("--detr-every", type=int, default=16, help="DETR sees every so many frames")
    parser.add_argument("--only", default="", help="only the rows whose name has this in it")
    arguments = parser.parse_args()
    if not (reference := os.environ.get("AOI_REFERENCE_DATA")):
        print("Skipped: AOI_REFERENCE_DATA does not name the folder that holds us101/.")
        return
    folder, results = Path(reference) / "us101", {}
    with tempfile.TemporaryDirectory() as cache:
        study = ["videos=local", f"videos.path={folder / 'labelled'}", f"cache={cache}"]
        study += ["videos.fps=3", "frames_per_slot=1", "max_age=20"]
        arguments.adapted = arguments.adapted or _train(study, folder / "unlabelled")
        torch.set_num_threads(1)
        import_cv2().setNumThreads(1)
        cameras = _cameras(_settings(*study), folder / "labelled")
        for name, spec, every in _rows(arguments):
            if arguments.only in name:
                row = results[name] = _measure(spec.build("cpu"), cameras, every)
                if not arguments.json:
                    print(f"{name:36}", "  ".join(f"{k} {v}" for k, v in row.items()), flush=True)
    print(json.dumps(results | {"hardware": hardware()}) if arguments.json else hardware())


def _settings(*overrides: str) -> Settings:
    return validate(compose_params(CONF, overrides))


def _train(study: list[str], unlabelled: Path) -> Path:
    settings = _settings(*study, "detector=adapted", f"adapt.footage={unlabelled}")
    footage = training_footage(settings, fetch_videos(settings))
    return adapt(footage, recipe_of(settings), settings.cache_folder, "auto").checkpoint


def _rows(arguments: argparse.Namespace) -> Iterator[tuple[str, ModelSpec, int]]:
    """The name, the model, and the step between frames."""

    def model(*overrides: str) -> ModelSpec:
        return fetch_model(_settings(*overrides), "detector")

    yield "motion", model(), 1
    yield "motion, small_vehicles", model(SMALL), 1
    yield "adapted", replace(model("detector=adapted"), weights=arguments.adapted), 1
    if arguments.yolo:
        coco = ["detector=yolov8", f"detector.weights={arguments.yolo}"]
        yield "yolov8, plain", model(*coco, "detector.views=plain"), 1
        yield "yolov8, small_vehicles", model(*coco, SMALL), 1
    every = arguments.detr_every
    yield "detr", model("detector=detr"), every
    yield "detr, small_vehicles", model("detector=detr", SMALL), every


def _cameras(settings: Settings, labelled: Path) -> list[Camera]:
    videos = fetch_videos(settings)
    labels, cameras = labels_for(labelled, videos), []
    for video in videos:
        with FrameReader(video) as reader:
            frames = list(reader.read(0, video.frames))
        truth = [labels[video.name].boxes.get(number) for number in range(video.frames)]
        cameras.append(Camera(frames, truth))
    return cameras


def _measure(detector: Any, cameras: list[Camera], every: int) -> dict[str, Any]:
    scores, start = [], time.process_time()
    for camera in cameras:
        if isinstance(detector, Stateful):
            detector.restart(camera.frames[: detector.history])
        found = [detector.detect([frame], None)[0] for frame in camera.frames[::every]]
        scores.append(score(found, camera.labels[::every]))
    seconds, pooled = time.process_time() - start, sum(scores, Accuracy())
    return {
        "f1": [round(each.f1, 3) for each in scores],
        "mean": round(float(np.mean([each.f1 for each in scores])), 3),
        "count_mae": round(pooled.count_mae, 2),
        "frames": pooled.frames,
        "cpu_seconds_a_frame": round(seconds / pooled.frames, 3),
    }


if __name__ == "__main__":
    main()
