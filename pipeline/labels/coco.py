"""COCO JSON: a data set with `images` and `annotations`, or a detector's list of results."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.files.messages import fault, quote
from pipeline.files.text import Text
from pipeline.labels.layouts import like_corners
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
from pipeline.labels.rotation import turned


def read_coco(text: Text, options: LabelOptions = DEFAULTS) -> list[Image] | None:
    """None if the file is some other JSON."""
    return coco_images(text.path, parse_json(text), options)


def parse_json(text: Text) -> Any:
    try:
        return json.loads(text.content)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON ({error.msg}). Export the labels again."
        raise fault(text.path, error.lineno, message) from None
    except (RecursionError, ValueError):
        raise fault(
            text.path, None, "this JSON is nested too deeply or has a vast number."
        ) from None


def coco_images(path: Path, content: Any, options: LabelOptions = DEFAULTS) -> list[Image] | None:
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
            raise fault(path, None, f"two images have the id {id_!r}.")
        size = None
        if image.get("width") and image.get("height"):
            width, height = (
                _number(path, image[side], f"the {side} of image {id_!r}")
                for side in ("width", "height")
            )
            size = width, height
        name = image.get("file_name")
        images[id_] = Image(
            source, str(name) if name else id_, as_rows(rows.pop(id_, [])), size, id_
        )
    if rows:
        raise fault(
            path, None, f"a box is on image {next(iter(rows))!r}, which is not in 'images'."
        )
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
        left, top, width, height = (_number(path, side, f"the box of {where}") for side in box)
        if width < 0 or height < 0:
            raise fault(path, None, f"the box of {where} has a negative width or height.")
        score, category = (
            default
            if annotation.get(key) is None
            else _number(path, annotation[key], f"the {key} of {where}")
            for key, default in (("score", 1), ("category_id", UNKNOWN))
        )
        fields = _with_attributes(annotation)
        images.append(_id(path, annotation.get("image_id"), f"the image_id of {where}"))
        corners = left, top, left + width, top + height
        rows.append((*corners, score, category, _flag(fields), UNKNOWN))
        # The box of an outline is already the one around it.
        angle = None if annotation.get("segmentation") else fields.get("rotation")
        angles.append(_number(path, angle or 0, f"the rotation of {where}"))
    table, by_image = as_rows(rows), defaultdict(list)
    table[:, :4], doubts = turned(path, table[:, :4], np.array(angles), options, "degrees")
    for image, row in zip(images, table, strict=True):
        by_image[image].append(row)
    return by_image, (*_doubt(path, annotations), *doubts)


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


def _with_attributes(annotation: dict[str, Any]) -> dict[str, Any]:
    attributes = annotation.get("attributes")  # CVAT keeps a label's own fields here.
    return annotation | attributes if isinstance(attributes, dict) else annotation


def _flag(fields: dict[str, Any]) -> Flag:
    raised = {key for key, value in fields.items() if value in (1, "1", "true", "True")}
    if "iscrowd" in raised:
        return Flag.CROWD
    return Flag.IGNORED if raised & {"ignore", "ignored"} else Flag.COUNTED


def _doubt(path: Path, annotations: list[dict[str, Any]]) -> tuple[str, ...]:
    are_corners = like_corners(np.array([a["bbox"] for a in annotations], float, ndmin=2))[1]
    doubt = f"{path}: a bbox is taken to end in a width and a height, but these look like corners."
    return (doubt,) if are_corners else ()


def _objects(path: Path, value: Any, name: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise fault(path, None, f"{name} should be a list of objects, as in COCO.")
    return value


def _number(path: Path, value: Any, what: str) -> float:
    try:
        number = float(value)  # Some exports quote their numbers.
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise fault(path, None, f"{what} has {quote(str(value))} where a number should be.")
    return number


def _id(path: Path, value: Any, what: str) -> int | str:
    if isinstance(value, str):
        return int(value) if value.isascii() and value.isdigit() and len(value) < 19 else value
    return int(_number(path, value, what))
