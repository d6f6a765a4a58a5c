"""The paper's two views against the plain frame, with the published ViT-L's masks behind them.

The frames are the labelled US-101 ones for which the reference data holds those masks.
"""

import argparse
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import report
from benchmarks.models import configured, sample_frame
from pipeline.labels.accuracy import score
from pipeline.models.boxes import attention_map, merge_boxes
from pipeline.models.yolo.detector import attention_view, edge_view
from pipeline.sources.hub import fetch_hub_model

PAPER = configured("detector/yolov8").options
Find = Callable[[np.ndarray], np.ndarray]


class Labelled(NamedTuple):
    frame: np.ndarray
    attention: np.ndarray
    boxes: np.ndarray


def labelled_frames(reference: Path) -> Iterator[Labelled]:
    for file in sorted(reference.glob("sam/sequence-*.npz")):
        camera, _, number = file.stem.rpartition("-")
        folder, name = reference / "us101/labelled" / camera, f"{number}.jpg"
        coco = json.loads(folder.with_suffix(".json").read_text())
        ids = [image["id"] for image in coco["images"] if Path(image["file_name"]).name == name]
        sides = [each["bbox"] for each in coco["annotations"] if each["image_id"] in ids]
        boxes = np.array([(x, y, x + width, y + height, 0) for x, y, width, height in sides])
        masks = np.unpackbits(np.load(file)["masks"], axis=-1).view(bool)
        yield Labelled(sample_frame(folder / name)[0], attention_map(masks), boxes)


def by_view(on_frame: Find, on_view: Find, each: Labelled) -> dict[str, np.ndarray]:
    size = PAPER["view_size"]
    scale = [*np.tile(np.divide(each.frame.shape[1::-1], size), 2), 1]
    lit = on_view(attention_view(each.frame, each.attention, PAPER["attention_gain"], size)) * scale
    edges = on_view(edge_view(each.frame, PAPER["edge_weight"], PAPER["blur"], size)) * scale
    both = merge_boxes(np.concatenate([lit, edges]), PAPER["max_inside"])
    return {"plain": on_frame(each.frame), "two_views": both, "attention": lit, "edges": edges}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--yolo", type=Path, help="such as yolov8x.pt or a study's detector.pt")
    arguments = parser.parse_args()
    if not (reference := os.environ.get("AOI_REFERENCE_DATA")):
        print("Skipped: AOI_REFERENCE_DATA does not name the folder that holds sam/ and us101/.")
        return
    if arguments.yolo:
        spec = configured("detector/yolov8", weights=arguments.yolo, views="plain", confidence=None)
        sizes: list[dict[str, Any]] = [{}, {}]
    else:
        spec = configured("detector/detr")
        spec = replace(spec, weights=fetch_hub_model(spec.options["model"])[0])
        sizes = [{"short_side": 800}, {"short_side": PAPER["view_size"][1]}]

    def finder(changes: dict[str, Any]) -> Find:
        model = replace(spec, options=spec.options | changes).build("cpu")
        return lambda picture: model.detect([picture])[0]

    on_frame, on_view = map(finder, sizes)
    frames = list(labelled_frames(Path(reference)))
    found = [by_view(on_frame, on_view, each) for each in frames]
    results: dict[str, Any] = {}
    for view in found[0]:
        accuracy = score([boxes[view] for boxes in found], [each.boxes for each in frames])
        for measure in ("precision", "recall", "f1", "count_mae"):
            results[f"{view}_{measure}"] = getattr(accuracy, measure)
    name = arguments.yolo.name if arguments.yolo else spec.options["model"]
    report(results | {"detector": name, "frames": len(frames)}, arguments.json)


if __name__ == "__main__":
    main()
