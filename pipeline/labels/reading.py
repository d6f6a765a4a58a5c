"""From label files to each video's boxes, refusing labels that do not fit the footage."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pipeline.boxes.matching import box_iou
from pipeline.errors import InputError
from pipeline.files.limits import MAX_COORDINATE
from pipeline.files.messages import listing, quote
from pipeline.labels.blanks import labelled_frames
from pipeline.labels.class_names import chosen_classes
from pipeline.labels.finding import find_images
from pipeline.labels.image_names import footage_numbers
from pipeline.labels.numbering import LabelledVideo, images_by_frame
from pipeline.labels.owners import by_video
from pipeline.labels.records import (
    CLASS,
    DEFAULTS,
    FLAG,
    SCORE,
    UNKNOWN,
    Flag,
    Format,
    Image,
    LabelOptions,
    Labels,
    LabelSource,
    repeated_rows,
)
from pipeline.sources.recording import Video, Warn

# Trackers and the MOT benchmarks follow an object a little way out of the picture.
MOST_OUTSIDE = 0.25
_COMPARED = 100  # images, and boxes of each, in which near twins are sought


def read_labels(path: Path, options: LabelOptions = DEFAULTS) -> Labels:
    """One video's boxes, with no footage to check them by. YOLO boxes stay shares of the frame."""
    images, others = find_images(path.expanduser(), "", "gt", options)
    labels = _assemble(images, None, options, chosen_classes(images, options), {})
    return replace(labels, warnings=labels.warnings + _passed_over(others, "not labels"))


def labels_for(
    path: Path,
    videos: Sequence[Video],
    options: LabelOptions = DEFAULTS,
    prefer: str = "gt",
    truth: Mapping[str, Labels] | None = None,
) -> dict[str, Labels]:
    """The labels of each video that has any. A file is of the video it names, or of the only one.

    `prefer` chooses between a MOT sequence's gt/ and det/. A list of COCO results takes its image
    ids from `truth`, if that was read from COCO.
    """
    path, setting = path.expanduser(), f"{options.prefix}path: " if options.prefix else ""
    images, others = find_images(path, setting, prefer, options)
    owned, strays = by_video(images, path, videos, setting)
    classes = chosen_classes([image for _, own in owned for image in own], options)
    doubts = _passed_over(others, "not labels") + _passed_over(strays, "of no video here")
    found = {}
    for video, own in owned:
        image_ids = truth[video.name].image_ids if truth and video.name in truth else {}
        labels = _assemble(own, video, options, classes, image_ids)
        found[video.name], doubts = replace(labels, warnings=doubts + labels.warnings), ()
    return found


def _passed_over(files: Sequence[Path], reason: str) -> tuple[str, ...]:
    return (f"Passed over, as {reason}: {listing(file.name for file in files)}.",) if files else ()


def _assemble(
    images: Sequence[Image],
    video: LabelledVideo | None,
    options: LabelOptions,
    classes: Mapping[LabelSource, list[int]],
    image_ids: Mapping[int | str, int],
) -> Labels:
    first = images[0].source
    for image in images:
        if image.source.format is not first.format:
            raise InputError(
                f"{first.path} and {image.source.path} label one video in two formats. Name one "
                "of them, or name each after its own video."
            )
        if not (np.abs(image.rows[:, :4]) <= MAX_COORDINATE).all():
            raise image.source.fault(
                f"a box of frame {image.key!r} reaches beyond the limit of {MAX_COORDINATE:,}."
            )
    sources = dict.fromkeys(image.source for image in images)
    warnings = [warning for source in sources for warning in source.warnings]
    images = _without_repeats(images, warnings.append)
    by_frame = images_by_frame(images, video, options, image_ids, warnings.append)
    if video:
        by_frame = {frame: _in_pixels(image, video, options) for frame, image in by_frame.items()}
        _check_fit(list(by_frame.values()), video)

    frames, doubts = labelled_frames(by_frame, video.frames if video else None, options)
    boxes = dict.fromkeys(frames, np.empty((0, 5)))
    ignored: dict[int, np.ndarray] = defaultdict(partial(np.empty, (0, 5)))
    for frame in boxes.keys() & by_frame.keys():
        rows = wanted(by_frame[frame], options, classes)
        counted = rows[:, FLAG] == Flag.COUNTED
        boxes[frame] = rows[counted, :5]
        if not counted.all():
            rest = rows[~counted]
            ignored[frame] = np.column_stack([rest[:, :4], rest[:, FLAG] == Flag.CROWD])
    if not boxes:
        raise first.fault("no frame has a box.")
    if all((image.rows[:, FLAG] != Flag.COUNTED).all() for image in images) and ignored:
        raise first.fault("every box is flagged as a crowd or to be ignored.")
    ids: dict[int | str, int] = {}
    for frame, image in by_frame.items() if first.format is Format.COCO else ():
        if image.id is not None:
            ids[image.id] = UNKNOWN if image.id in ids else frame
    notes = [source.note for source in sources if source.note]
    start = min(by_frame)
    if video and not (video.images and video.images[start] == by_frame[start].key):
        place = video.images[start] if video.images else f"frame {start:,} (from 0)"
        notes.append(
            f"{first.path}: its frame {by_frame[start].key!r} is {place} of {quote(video.name)}. "
            f"{options.name('first_frame')} or {options.name('shift')} overrules that."
        )
    return Labels(boxes, ignored, (*warnings, *doubts), ids, tuple(notes))


def _without_repeats(images: Sequence[Image], warn: Warn) -> Sequence[Image]:
    """Drop repeated rows, as a second run of a model or of an export may have added them."""
    path, sizes = images[0].source.path, [len(image.rows) for image in images]
    places = np.repeat(np.arange(len(images)), sizes)
    repeats = repeated_rows(places, np.concatenate([image.rows for image in images]))
    if repeats.any():
        warn(f"{path}: {repeats.sum():,} rows repeat another, and count once.")
        own = np.split(repeats, np.cumsum(sizes)[:-1])
        images = [replace(i, rows=i.rows[~again]) for i, again in zip(images, own, strict=True)]
    sample = [i.rows[:_COMPARED, :4] for i in images[:: max(len(images) // _COMPARED, 1)]]
    has_twin = np.concatenate([(box_iou(boxes, boxes) > 0.9).sum(axis=1) > 1 for boxes in sample])
    if len(has_twin) >= 10 and has_twin.mean() > 0.75:
        warn(
            f"{path}: most boxes have another in nearly the same place, and both count. If it "
            "holds two runs or two people's labels, keep one."
        )
    return images


def wanted(
    image: Image, options: LabelOptions, classes: Mapping[LabelSource, list[int]]
) -> np.ndarray:
    rows = image.rows
    if options.min_score is not None:
        rows = rows[rows[:, SCORE] >= options.min_score]
    if options.classes is None:
        return rows
    # The MOT benchmarks give their distractors classes of their own.
    distractor = (rows[:, FLAG] != Flag.COUNTED) & (image.source.format is Format.MOT)
    return rows[np.isin(rows[:, CLASS], classes[image.source]) | distractor]


def _in_pixels(image: Image, video: LabelledVideo, options: LabelOptions) -> Image:
    size = (1.0, 1.0) if image.source.in_shares else image.size
    if size is None or size == (video.width, video.height):
        return image
    if not (image.source.in_shares or options.rescale):
        raise image.source.fault(
            f"it labels images of {size[0]:g}×{size[1]:g}, but {quote(video.name)} is "
            f"{video.width}×{video.height}. If they are its frames, resized without cropping or "
            f"padding, set {options.prefix}rescale=true."
        )
    rows = image.rows.copy()
    rows[:, :4] *= np.tile([video.width / size[0], video.height / size[1]], 2)
    return replace(image, rows=rows)


def _check_fit(images: Sequence[Image], video: LabelledVideo) -> None:
    source, size = images[0].source, np.array([video.width, video.height])
    frame = f"the {video.width}×{video.height} frame of {quote(video.name)}"
    numbers = footage_numbers(video.images or ()) or [1, video.frames]
    if source.length and source.length > numbers[-1] - numbers[0] + 1:
        message = f"its sequence has {source.length:,} frames, but {quote(video.name)} has"
        raise source.fault(f"{message} {video.frames:,}.")
    boxes = np.concatenate([image.rows[:, :4] for image in images])
    if not len(boxes):
        return
    if boxes.max() < 2:
        message = "its boxes are shares of the frame, but should be pixels."
        advice = " Give it a header, or list its columns." * (source.format is Format.MOT)
        raise source.fault(message + advice)
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    astray = ((centres < 0) | (centres > size)).any(axis=1)
    if astray.mean() <= MOST_OUTSIDE:
        astray = ((boxes[:, 2:] < 0) | (boxes[:, :2] > size)).any(axis=1)
        if source.format is Format.MOT or source.scored or not astray.any():
            return
    image = images[np.repeat(range(len(images)), [len(i.rows) for i in images])[astray.argmax()]]
    raise image.source.fault(
        f"{astray.sum():,} of its {len(boxes):,} boxes lie outside {frame}, first in frame "
        f"{image.key!r}. Were they drawn on another video, or at another size?"
    )
