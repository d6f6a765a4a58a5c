"""Masks as COCO's polygons and run lengths, which pycocotools draws."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pycocotools import mask

from pipeline.files.text import read_text
from pipeline.labels.coco import coco_images, parse_json
from pipeline.labels.masks import painted
from pipeline.labels.records import FLAG, MAX_FILE_BYTES, Flag, Image, LabelOptions
from pipeline.sources.finding.images import MAX_PIXELS


def read_outlines(path: Path) -> list[Image]:
    """Read the images, if this is COCO. Each row starts with its place among `outlines`."""
    content, outlines = parse_json(read_text(path, MAX_FILE_BYTES)), list[Any]()
    annotations = content.get("annotations") if isinstance(content, dict) else content
    for annotation in annotations if isinstance(annotations, list) else ():
        if isinstance(annotation, dict):
            annotation["bbox"] = [len(outlines), 0, 0, 0]
            outlines.append(annotation.get("segmentation"))
    images = coco_images(path, content, LabelOptions(rotation="ignore")) or []
    return [replace(image, outlines=outlines) for image in images]


def draw(image: Image, rows: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The mask of these rows. `size` is the width and height for an image that states none."""
    width, height = map(int, image.size or size)
    try:
        if min(width, height) < 1 or width * height > MAX_PIXELS:
            raise ValueError(f"is not of 1 to {MAX_PIXELS:,} pixels")
        objects, unknown = np.zeros((2, height, width), bool)
        for row in rows:
            canvas = objects if row[FLAG] == Flag.COUNTED else unknown
            canvas |= _decode(image.outlines[int(row[0])], height, width)
    except ValueError as error:
        raise image.source.fault(f"image {image.key!r} {error}.") from None
    return painted(objects, unknown)


def _decode(shape: Any, height: int, width: int) -> np.ndarray:
    if not shape:
        raise ValueError("has an annotation with no 'segmentation'. Give boxes as labels.path")
    if isinstance(shape, dict):
        return _decode_runs(shape, height, width)
    try:
        parts = [shape] if isinstance(shape[0], int | float) else shape
        polygons = [np.array(part, float).reshape(-1, 2) for part in parts]
        if not all(np.isfinite(polygon).all() for polygon in polygons):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise ValueError("has a polygon that is not a list of x and y, all numbers") from None
    corners, size = np.concatenate(polygons), np.array([width, height])
    # pycocotools walks every edge pixel by pixel, however far it leads.
    if not (abs(corners - size / 2) <= size).all():
        raise ValueError(f"has a polygon far outside its {width}×{height} pixels")
    if len(corners) and corners.max() <= 1:
        raise ValueError("has a polygon in shares of the frame, where COCO has pixels")
    # Two corners enclose nothing, and pycocotools would take them for a box.
    if not (areas := [polygon.ravel().tolist() for polygon in polygons if len(polygon) > 2]):
        return np.zeros((height, width), bool)
    return mask.decode(mask.merge(mask.frPyObjects(areas, height, width))) > 0


def _decode_runs(runs: dict[str, Any], height: int, width: int) -> np.ndarray:
    if runs.get("size") != [height, width]:
        raise ValueError(f"is {height} high and {width} wide, but has runs of {runs.get('size')}")
    # pycocotools fills in the rest of runs that stop short with whatever is in memory.
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if not isinstance(counts := runs["counts"], list):
            pixels = mask.decode(runs)
            if mask.encode(pixels)["counts"].decode() == counts:
                return pixels > 0
        elif sum(counts) == height * width:
            return mask.decode(mask.frPyObjects(runs, height, width)) > 0
    raise ValueError("has run lengths that are damaged, or do not add up to its size")
