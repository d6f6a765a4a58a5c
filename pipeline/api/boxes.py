"""Error against age for boxes, from a tracker's files or from arrays. Every frame is a slot."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.api.measured import MeasuredCurve, as_numbers, by_name, is_path, slot_of_rate
from pipeline.curves.bands import band_warnings, summarise
from pipeline.curves.health import check_counts, check_curve
from pipeline.curves.training import MAX_STORED
from pipeline.errors import InputError
from pipeline.files.limits import MAX_COORDINATE
from pipeline.labels import LabelOptions, read_labels
from pipeline.receivers.base import Receiver
from pipeline.receivers.forecast import HISTORY
from pipeline.settings.training import MAX_AGE, check_whole
from pipeline.tasks.clip import box_counts
from pipeline.tasks.detection import Detection, clip_of

log = logging.getLogger(__name__)

CEILING = 100.0


def box_curve(
    boxes: Any,
    max_age: int = 100,
    receiver: str | type[Receiver] = "hold",
    loss: str = "iou",
    *,
    history: int | None = None,
    classes: str | int | Sequence[str | int] | None = None,
    min_score: float | None = None,
    blank: str = "auto",
    columns: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    rotation: str = "auto",
    rate: float | None = None,
    seed: int = 0,
) -> MeasuredCurve:
    """Measure the receiver's mean loss at ages 1..`max_age`, from 0 to 100, with its 95% band.

    `boxes` is a file or folder of boxes, or a list of those. It may also be a list with an (n, 4)
    array for each frame: left, top, right, bottom, and perhaps a score. None there is a frame of
    which nothing is known. A dict of such lists is pooled. The keywords are the options of
    `aoi curve --boxes`, and messages spell them as that command does. `receiver` may also be a
    class of your own.
    """
    check_whole("--max-age", max_age, 1, MAX_AGE)
    check_whole("--seed", seed, 0, 2**64 - 1)
    if history is not None and receiver != "forecast":
        raise InputError("--history is for --receiver forecast; the others get only the last frame")
    task = Detection(receiver, loss, HISTORY if history is None else history)
    slot = slot_of_rate(rate)
    if isinstance(classes, str | int):
        classes = [name.strip() for name in str(classes).split(",")]
    options = LabelOptions(
        classes,
        blank=blank,
        min_score=min_score,
        prefix="--",
        columns=columns,
        sheet=sheet,
        decimal=decimal,
        rotation=rotation,
    )

    is_several = isinstance(boxes, list | tuple) and all(map(is_path, boxes))
    recordings, notes, warnings = {}, list[str](), list[str]()
    for name, given in by_name(boxes, "boxes", is_several).items():
        if isinstance(given, Path):
            labels = read_labels(given, options)
            recordings[name] = labels.sequence()
            notes += labels.notes
            for warning in labels.warnings:
                log.warning("%s", warning)
            warnings += labels.warnings
        else:
            recordings[name] = _from_arrays(name, given, options)
    if (size := max_age * sum(map(len, recordings.values()))) > MAX_STORED:
        raise InputError(
            f"{max_age:,} ages of these frames make {size:,} errors, over the limit of "
            f"{MAX_STORED:,}; lower --max-age, or give fewer frames"
        )
    counts = {name: box_counts(frames) for name, frames in recordings.items()}
    _check_pairs({name: ~np.isnan(values) for name, values in counts.items()}, max_age)
    for note in notes:
        log.info("%s", note)
    clips, lags = [clip_of(*each) for each in recordings.items()], np.arange(1, max_age + 1)
    losses, fitted = zip(*(task.table(clip, lags) for clip in clips), strict=True)
    curve = summarise(losses, seed, ceiling=CEILING)
    if receiver != "hold":
        held = summarise([Detection("hold", loss).table(clip, lags)[0] for clip in clips], seed)
        means = curve.error.mean(), held.error.mean()
        log.info("Over these ages the mean error is %.3g, where `hold` has %.3g.", *means)
    doubts = [doubt for each in fitted for doubt in each.warnings]
    findings = (*check_counts(counts), *check_curve(curve, CEILING))
    for doubt in (*doubts, *findings, *band_warnings(losses)):
        log.warning("%s", doubt)
        warnings.append(str(doubt))
    return MeasuredCurve(
        **vars(curve), label=task.unit, warnings=tuple(warnings), slot_seconds=slot
    )


def _from_arrays(name: str, frames: Any, options: LabelOptions) -> list[np.ndarray | None]:
    if options.classes is not None or options.columns is not None:
        raise InputError(
            f"{'columns' if options.columns else 'classes'} is for files, but {name} is none"
        )
    if isinstance(frames, Mapping) or not hasattr(frames, "__iter__"):
        raise InputError(f"{name} must be a path, or a list with an (n, 4) array for each frame")
    return [_frame(f"{name}[{place}]", given, options) for place, given in enumerate(frames)]


def _frame(name: str, given: Any, options: LabelOptions) -> np.ndarray | None:
    if given is None:
        return np.empty((0, 4)) if options.blank == "empty" else None
    boxes = as_numbers(given, name)
    if not boxes.size:
        return None if options.blank == "unlabelled" else np.empty((0, 4))
    if boxes.ndim != 2 or boxes.shape[1] < (4 if options.min_score is None else 5):
        raise InputError(
            f"{name} has the shape {boxes.shape}; a frame has a row for each box: left, top, "
            "right, bottom and, if min_score is given, its score"
        )
    if not (np.abs(boxes[:, :4]) <= MAX_COORDINATE).all():
        raise InputError(f"{name} has a side that is NaN or beyond {MAX_COORDINATE:,}")
    if (boxes[:, 2:4] < boxes[:, :2]).any():
        raise InputError(
            f"{name} has a box that ends before it starts; give left, top, right and bottom, "
            "not a width and a height"
        )
    if options.min_score is not None and np.isnan(boxes[:, 4]).any():
        raise InputError(f"{name} has a score that is NaN, so min_score cannot apply")
    return boxes if options.min_score is None else boxes[boxes[:, 4] >= options.min_score]


def _check_pairs(labelled: Mapping[str, np.ndarray], max_age: int) -> None:
    for age in range(1, max_age + 1):
        if not any((known[age:] & known[:-age]).any() for known in labelled.values()):
            remedy = (
                f"use --max-age {age - 1} or less"
                if age > 1
                else "number the frames in steps of 1, or use --blank empty if the rest have no box"
            )
            raise InputError(
                f"{', '.join(labelled)}: no two labelled frames are {age} apart; {remedy}"
            )
