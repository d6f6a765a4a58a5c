"""COCO JSON: a data set with `images` and `annotations`, or a detector's list of results."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.files.messages import fault, quote
from pipeline.files.tables.numbers import plain_number
from pipeline.files.text import Text
from pipeline.labels.geometry import SIZED, corners, like_corners, turned
from pipeline.labels.records import (
    DEFAULTS,
    UNKNOWN,
    Flag,
    Format,
    Image,
    LabelOptions,
    LabelSource,
    as_rows,
)


def read_coco(text: Text, options: LabelOptions = DEFAULTS) -> list[Image] | None:
    """Read a COCO file's images, or return None if it is some other JSON."""
    return coco_images(text.path, parse_json(text), options)


def parse_json(text: Text) -> Any:
    try:
        return json.loads(text.content)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON ({error.msg}). Export the labels again."
        raise fault(text.path, error.lineno, message) from None
    except (RecursionError, ValueError):
        message = "this JSON is nested too deeply or has a vast number."
        raise fault(text.path, None, message) from None


def coco_images(path: Path, content: Any, options: LabelOptions) -> list[Image] | None:
    if isinstance(content, dict) and "images" in content:
        return _data_set(path, content, options)
    if isinstance(content, dict):
        content = content.get("annotations")
    first = content[0] if isinstance(content, list) and content else None
    if isinstance(first, dict) and "image_id" in first:
        return _results(path, content, options)
    return None


def _data_set(path: Path, content: dict[str, Any], options: LabelOptions) -> list[Image]:
    if "annotations" not in content:
        raise fault(path, None, "it lists images, but has no 'annotations'.")
    annotations = _objects(path, content["annotations"], "annotations")
    names = {
        int(_number(path, category.get("id"), "a category's id")): str(category.get("name"))
        for category in _objects(path, content.get("categories", []), "categories")
    }
    warnings = _unflag_masks(path, annotations)
    rows, doubts = _rows_by_image(path, annotations, options)
    scored = any(annotation.get("score") not in (None, 1) for annotation in annotations)
    source = LabelSource(path, Format.COCO, names, scored, warnings=warnings + doubts)
    images: dict[int | str, Image] = {}
    for image in _objects(path, content["images"], "images"):
        id_ = _id(path, image.get("id"), "an image's id")
        if id_ in images:
            raise source.fault(f"two images have the id {id_!r}.")
        key, size = str(image.get("file_name") or "") or id_, None
        if image.get("width") and image.get("height"):
            width = _number(path, image["width"], f"the width of image {id_!r}")
            size = width, _number(path, image["height"], f"the height of image {id_!r}")
        images[id_] = Image(source, key, as_rows(rows.pop(id_, [])), size, id_)
    if rows:
        raise source.fault(f"a box is on image {next(iter(rows))!r}, which is not in 'images'.")
    return list(images.values())


def _results(path: Path, content: list[Any], options: LabelOptions) -> list[Image]:
    results = _objects(path, content, "the results")
    rows, doubts = _rows_by_image(path, results, options)
    source = LabelSource(path, Format.COCO_RESULTS, {}, scored=True, warnings=doubts)
    names = {_id(path, r["image_id"], "an image_id"): r.get("file_name") for r in results}
    return [
        Image(source, str(names[id_]) if names[id_] else id_, as_rows(boxes), id=id_)
        for id_, boxes in rows.items()
    ]


def _rows_by_image(
    path: Path, annotations: list[dict[str, Any]], options: LabelOptions
) -> tuple[dict[int | str, list[Any]], tuple[str, ...]]:
    """Each image's rows, and the doubts about their boxes."""
    images, rows, angles = [], [], []
    for position, annotation in enumerate(annotations, 1):
        where = f"annotation {position:,}"
        box = annotation.get("bbox")
        if not isinstance(box, list) or len(box) != 4:
            raise fault(path, None, f"{where} has no 'bbox' of left, top, width and height.")
        sides = [_number(path, side, f"the box of {where}") for side in box]
        if min(sides[2:]) < 0:
            raise fault(path, None, f"the box of {where} has a negative width or height.")
        score = _number(path, annotation.get("score"), f"the score of {where}", 1)
        kind = _number(path, annotation.get("category_id"), f"the category_id of {where}", UNKNOWN)
        attributes = annotation.get("attributes")  # CVAT keeps a label's own fields here.
        fields = annotation | attributes if isinstance(attributes, dict) else annotation
        images.append(_id(path, annotation.get("image_id"), f"the image_id of {where}"))
        rows.append((*sides, score, kind, _flag(fields), UNKNOWN))
        # The box of an outline is already the one around it.
        angle = None if annotation.get("segmentation") else fields.get("rotation")
        angles.append(_number(path, angle or 0, f"the rotation of {where}"))
    table, by_image = as_rows(rows), defaultdict(list)
    doubt = f"{path}: a bbox is taken to end in a width and a height, but these look like corners."
    doubts = [doubt] if like_corners(table[:, :4])[1] else []
    boxes = corners(SIZED, table[:, :4])
    table[:, :4], assumed = turned(path, boxes, np.array(angles), options, "degrees")
    for image, row in zip(images, table, strict=True):
        by_image[image].append(row)
    return by_image, (*doubts, *assumed)


def _unflag_masks(path: Path, annotations: list[dict[str, Any]]) -> tuple[str, ...]:
    """CVAT calls every painted mask a crowd, since COCO keeps run lengths for those."""
    runs = [a for a in annotations if isinstance(a.get("segmentation"), dict) and a.get("iscrowd")]
    is_cvat = all("occluded" in str(annotation.get("attributes")) for annotation in runs)
    if not runs or not (is_cvat or len(runs) > 0.9 * len(annotations)):
        return ()
    for annotation in runs:
        annotation["iscrowd"] = 0
    return (
        f"{path}: {len(runs):,} masks are flagged as crowds, as CVAT flags every mask. Each counts "
        "as one object. To leave one out, give it the attribute 'ignore'.",
    )


def _flag(fields: dict[str, Any]) -> Flag:
    raised = {key for key, value in fields.items() if value in (1, "1", "true", "True")}
    if "iscrowd" in raised:
        return Flag.CROWD
    return Flag.IGNORED if raised & {"ignore", "ignored"} else Flag.COUNTED


def _objects(path: Path, value: Any, name: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise fault(path, None, f"{name} should be a list of objects, as in COCO.")
    return value


def _number(path: Path, value: Any, what: str, default: float | None = None) -> float:
    """Read a finite number, which some exports put in quotation marks."""
    if math.isnan(number := plain_number(default if value is None else value)):
        raise fault(path, None, f"{what} has {quote(str(value))} where a number should be.")
    return number


def _id(path: Path, value: Any, what: str) -> int | str:
    if isinstance(value, str):
        return int(value) if value.isascii() and value.isdigit() and len(value) < 19 else value
    return int(_number(path, value, what))
