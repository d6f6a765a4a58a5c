"""From footage to a checkpoint: label, link, train, calibrate. Each step reuses what is cached."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from pipeline.adapt.course import build_course, contact_sheet
from pipeline.adapt.footage import LEAST_RUN_FRAMES, TrainingFootage
from pipeline.adapt.recipe import Recipe, entry
from pipeline.adapt.teacher import Lesson, Teacher
from pipeline.disk import atomic_write, read_json, sha256, write_json
from pipeline.errors import InputError
from pipeline.models.devices.selection import choose_device
from pipeline.progress import progress

log = logging.getLogger(__name__)

LEAST_BOXES = 10
_FEW_VEHICLES, _POOR_AGREEMENT = 30, 0.8
_SURE, _SURE_TO_RELABEL = 0.6, 0.65  # shares of an easy vehicle's score


@dataclass(frozen=True)
class Adapted:
    checkpoint: Path
    picture: Path  # of the teacher's boxes
    summary: dict[str, Any]


def adapt(footage: Sequence[TrainingFootage], recipe: Recipe, cache: Path, device: str) -> Adapted:
    checkpoint = recipe.checkpoint(footage, cache)
    lock = FileLock(checkpoint.with_suffix(".lock"))
    try:
        held = lock.acquire(blocking=False)
    except Timeout:
        log.info("Another run is training the same detector; waiting for it.")
        held = lock.acquire()
    with held:
        if (result := find_adapted(checkpoint)) is None:
            result = _train(footage, recipe, cache, choose_device(device), checkpoint)
        for file in (checkpoint, result.picture, checkpoint.with_suffix(".json")):
            os.utime(file)  # Pruning goes by the last use.
    _warn(footage, result.summary)
    return result


def find_adapted(checkpoint: Path) -> Adapted | None:
    """Give the finished result, unless part of it has been pruned or damaged."""
    picture = checkpoint.with_suffix(".jpg")
    try:
        summary = read_json(checkpoint.with_suffix(".json"))
        is_whole = picture.exists() and summary["sha256"] == sha256(checkpoint)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    return Adapted(checkpoint, picture, summary) if is_whole else None


def label(
    footage: Sequence[TrainingFootage], recipe: Recipe, cache: Path, device: str
) -> list[Lesson]:
    """Each camera has an equal share of the teacher's frames."""
    share = max(recipe.frames // len(footage), 2 * LEAST_RUN_FRAMES)
    runs = [camera.runs(share) for camera in footage]
    teacher = Teacher(recipe.teacher, device, cache)
    with progress("Labelling", sum(len(run) for some in runs for run in some), "frame") as bar:
        return [teacher.label(*pair, bar.update) for pair in zip(footage, runs, strict=True)]


def _train(
    footage: Sequence[TrainingFootage], recipe: Recipe, cache: Path, device: str, checkpoint: Path
) -> Adapted:
    from pipeline.adapt.calibration import calibrate, load_detector, relabel
    from pipeline.adapt.training import save_checkpoint, starting_network, train

    # First, so that an unfit checkpoint is refused before the teacher's work.
    network = starting_network(recipe.model, recipe.start, recipe.seed)
    lessons = label(footage, recipe, cache, device)
    useful = [lesson for lesson in lessons if len(lesson.vehicles) >= LEAST_BOXES]
    if not useful:
        raise InputError(_nothing_to_learn(lessons))
    course = build_course(useful, recipe.input_size)
    picture, state = checkpoint.with_suffix(".jpg"), checkpoint.with_suffix(".state")
    with atomic_write(picture) as file:
        file.write(contact_sheet(course.cameras))
    log.info(
        "Training on %s model-labelled boxes. %s shows some.",
        f"{sum(len(lesson.vehicles) for lesson in useful):,}",
        picture,
    )

    def save(path: Path, sureness: float | None) -> tuple[float, float]:
        save_checkpoint(checkpoint, network, imgsz=course.input_size)
        confidence, agreement = calibrate(checkpoint, course.cameras, device, sureness)
        save_checkpoint(path, network, imgsz=course.input_size, conf=confidence)
        return confidence, agreement

    # Each round's detector is kept until the end, so that a run that resumes has the same labels.
    drafts = [entry(cache, [checkpoint.stem, number], ".pt") for number in range(1, recipe.rounds)]
    relabelled = course
    for number, draft in enumerate(drafts, 1):
        if not draft.exists() or not state.exists():
            until = recipe.steps * number // recipe.rounds
            train(network, relabelled, recipe, device, state, until)
            save(draft, _SURE_TO_RELABEL)
        relabelled = relabel(course, load_detector(draft, device))
    train(network, relabelled, recipe, device, state)
    confidence, agreement = save(checkpoint, _SURE if recipe.augmentation == "strong" else None)
    summary = {
        "sha256": sha256(checkpoint),
        "input_size": course.input_size,
        "confidence": confidence,
        "agreement": round(agreement, 4),
        "cameras": [_describe(lesson) for lesson in lessons],
    }
    write_json(checkpoint.with_suffix(".json"), summary)
    for leftover in state, *drafts:
        leftover.unlink(missing_ok=True)
    return Adapted(checkpoint, picture, summary)


def _describe(lesson: Lesson) -> dict[str, int | None]:
    return {
        "frames": len(lesson.frames),
        "last_frame": max(lesson.frames, default=None),
        "boxes": len(lesson.is_trusted),
        "trusted": len(lesson.vehicles),
        "tracks": len(np.unique(lesson.tracks.track[lesson.is_trusted])),
    }


def _nothing_to_learn(lessons: Sequence[Lesson]) -> str:
    frames = sum(len(lesson.frames) for lesson in lessons)
    boxes = sum(len(lesson.is_trusted) for lesson in lessons)
    return (
        f"there is nothing to train on: the teacher found {boxes:,} boxes in {frames:,} frames, "
        f"and in no video do {LEAST_BOXES} of them link up into passing vehicles. Give "
        "adapt.footage consecutive frames with more traffic, raise adapt.frames, or, if the "
        "camera moves, set adapt.teacher=detr"
    )


def _warn(footage: Sequence[TrainingFootage], summary: dict[str, Any]) -> None:
    for camera, seen in zip(footage, summary["cameras"], strict=True):
        if seen["trusted"] < LEAST_BOXES:
            log.warning(
                "The teacher found too few passing vehicles in %s, so training left it out.",
                camera.video.name,
            )
    if (tracks := sum(seen["tracks"] for seen in summary["cameras"])) < _FEW_VEHICLES:
        log.warning(
            "The detector has learnt from only %d vehicles, and may miss those that look "
            "different. Give more footage as adapt.footage, or raise adapt.frames.",
            tracks,
        )
    if summary["agreement"] < _POOR_AGREEMENT:
        log.warning(
            "The detector agrees with its own teacher only to an F1 of %.2f. If the teacher's "
            "boxes look right, raise adapt.steps; if not, try another adapt.teacher.",
            summary["agreement"],
        )
