"""The one rule that ties a label to its frame, for every format.

1. A label that names an image of the footage is of that image.
2. Otherwise it goes by its number. On a folder of images, that is the number in an image's name.
3. Where the numbers are not the images' own, and on a video file, they count from the first frame.

Of the readings that keep the labels within the footage, the first in that order is taken, unless
another makes them reach exactly from its first frame to its last. Where a second reading is
possible, a warning says which was taken and how to overrule it.
"""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from pipeline.errors import InputError
from pipeline.files.messages import listing, quote
from pipeline.labels.image_names import footage_numbers, frames_by_name, label_numbers, spellings
from pipeline.labels.records import UNKNOWN, Format, Image, LabelOptions
from pipeline.sources.recording import Warn

log = logging.getLogger(__name__)

_ROBOFLOW_SAMPLE = re.compile(r"-(?:mp4|mov|avi|mkv|webm)-\d+$")
_CVAT_FRAME = re.compile(r"frame-\d{6}")


@dataclass(frozen=True)
class LabelledVideo:
    """What labels are held against. `images` has the frames' file names, if they have any."""

    name: str
    frames: int
    width: int
    height: int
    images: Sequence[str] | None


@dataclass(frozen=True)
class _Reading:
    first: int  # the labels' number for the first frame
    by_position: bool  # a missing image takes up no number
    frames: list[int]  # UNKNOWN where the image is missing


def images_by_frame(
    images: Sequence[Image],
    video: LabelledVideo | None,
    options: LabelOptions,
    image_ids: Mapping[int | str, int],
    warn: Warn,
) -> dict[int, Image]:
    """Map each frame, from 0, to its labels. `image_ids` has the frames of COCO's image ids."""
    by_frame: dict[int, Image] = {}
    frames = frame_numbers(images, video, options, image_ids, warn)
    for image, frame in zip(images, frames, strict=True):
        if frame != UNKNOWN and (other := by_frame.setdefault(frame, image)) is not image:
            advice = "Give each video one set of labels, with no augmented copies."
            if other.source.path != image.source.path:
                advice = "Give just one of those two places, or name each after its own video."
            raise InputError(
                f"{other.key!r} in {other.source.path} and {image.key!r} in {image.source.path} "
                f"are the same frame. {advice}"
            )
    if lost := [str(i.key) for i, frame in zip(images, frames, strict=True) if frame == UNKNOWN]:
        message = f"the footage lacks {len(lost):,} of its images: {listing(lost[:3])}."
        if not by_frame:
            raise images[0].source.fault(message)
        warn(f"{images[0].source.path}: {message} Their labels are left out.")
    end = video.frames if video else 2**63
    by_frame = {to: i for at, i in by_frame.items() if 0 <= (to := at + options.shift) < end}
    if not by_frame:
        raise InputError(f"{options.name('shift')} moves every label out of the footage.")
    return by_frame


def frame_numbers(
    images: Sequence[Image],
    video: LabelledVideo | None,
    options: LabelOptions,
    image_ids: Mapping[int | str, int],
    warn: Warn = log.warning,
) -> list[int]:
    """The frame of each image, or UNKNOWN if the footage lacks it. The images share one format."""
    source, setting = images[0].source, options.name("first_frame")
    is_free = options.first_frame is None and options.match != "position"
    if is_free and all(image.key == image.id for image in images):
        if source.format is Format.COCO_RESULTS and (found := _by_id(images, image_ids, options)):
            return found
        if isinstance(images[0].key, int):
            warn(
                f"{source.path} names no images, so each image id is taken as a frame's number. "
                f"If that is right, confirm it with {setting}. If not, give the COCO file with "
                "these ids as labels.path, or add each image's file_name."
            )
    strangers = []
    if is_free and video and video.images and isinstance(images[0].key, str):
        named = frames_by_name(images, video.images)
        strangers = [str(i.key) for i, frame in zip(images, named, strict=True) if frame == UNKNOWN]
        if not strangers:
            return named
    # Masks have names of their own, such as gt0007.png for in0007.jpg.
    if len(strangers) < len(images) or source.format is Format.MASKS:
        numbers = label_numbers(images)
        readings = list(_readings(images[0], numbers, video, options, bool(strangers)))
        if not video:
            return readings[0].frames
        if readings:
            return _choose(readings, images[0], video, options, warn)
    assert video
    if strangers:
        raise source.fault(
            f"it labels {len(strangers):,} images that {quote(video.name)} does not have: "
            f"{listing(strangers[:3])}. Check that these labels are of that video. To go by number "
            f"instead of by name, set {setting}."
        )
    raise source.fault(
        f"it labels frames from {min(numbers):,} up to {max(numbers):,}"
        f"{f', {options.every} apart' if options.every else ''}, but {quote(video.name)} has only "
        f"{video.frames:,} frames{f', from {video.images[0]} on' if video.images else ''}. Check "
        f"that these labels are of that video, and {setting}."
    )


def _by_id(
    images: Sequence[Image], image_ids: Mapping[int | str, int], options: LabelOptions
) -> list[int] | None:
    frames = [image_ids.get(image.key, UNKNOWN) for image in images]
    if UNKNOWN not in frames:
        return frames
    offsets = {id_ - at if isinstance(id_, int) else None for id_, at in image_ids.items()}
    are_frames = offsets <= {0} or offsets == {1}
    if UNKNOWN in image_ids.values() or (not are_frames and isinstance(images[0].key, int)):
        key = images[frames.index(UNKNOWN)].key
        raise images[0].source.fault(
            f"the labels have {'several images' if key in image_ids else 'no image'} with the id "
            f"{key!r}. Set labels.path to the one COCO file that these results were made for, or "
            f"set {options.name('first_frame')} if the ids are frame numbers."
        )
    return None


def _readings(
    sample: Image,
    numbers: Sequence[int],
    video: LabelledVideo | None,
    options: LabelOptions,
    is_named: bool,
) -> Iterator[_Reading]:
    """Yield the readings of the numbers that fit the footage, the likeliest first."""
    every, lowest = options.every or 1, min(numbers)
    names = video.images if video and options.match != "position" else None
    own = footage_numbers(names) if names else None
    places = {number - own[0]: frame for frame, number in enumerate(own)} if own else {}
    step = median_low([b - a for a, b in pairwise(own)]) if own and len(own) > 1 else 1

    def read(first: int, by_position: bool, start: int = 0) -> Iterator[_Reading]:
        end = (video.frames if video else 2**63) if by_position else max(places) + step
        if lowest >= first and (max(numbers) - first) * every + start < end:
            offsets = [(number - first) * every + start for number in numbers]
            frames = offsets if by_position else [places.get(at, UNKNOWN) for at in offsets]
            yield _Reading(first, by_position, frames)

    firsts, start = _firsts(sample, numbers, video, options)
    if own and options.first_frame is None and every == 1:
        yield from (literal := list(read(own[0], False)))
        if literal and sample.source.format is Format.MOT:
            firsts = firsts[:1]  # Names from 1 and a format that counts from 1 agree.
    for first in () if is_named else firsts:
        if own:
            yield from read(first, False, start)
        if not own or options.match == "auto":
            yield from read(first, True, start)


def _firsts(
    sample: Image, numbers: Sequence[int], video: LabelledVideo | None, options: LabelOptions
) -> tuple[list[int], int]:
    """The numbers that the labels may count from, and the frame that such a number stands for."""
    source, lowest, name = sample.source, min(numbers), spellings(str(sample.key))[-1]
    if (first := options.first_frame) is not None:
        if lowest < first:
            message = f"it has a frame {lowest}, but {options.name('first_frame')} is {first}."
            raise source.fault(message)
        return [first], 0
    if _ROBOFLOW_SAMPLE.search(name):
        if video and not video.images and not options.every and max(numbers) + 1 < video.frames:
            raise source.fault(
                f"Roboflow numbers the pictures that it sampled, as in {quote(str(sample.key))}, "
                f"and not the frames. Set {options.name('every')} to the number of frames between "
                "them."
            )
        return [0], 0
    if lowest == 0 or source.counts_from == 0:
        return [0], 0
    if source.counts_from == 1:
        # With vid_stride=5, Ultralytics passes over four frames and calls the fifth number 1.
        return [1], (options.every or 1) - 1 if source.format is Format.YOLO else 0
    return [0, 1] if _CVAT_FRAME.fullmatch(name) else [1, 0], 0


def _choose(
    readings: list[_Reading], sample: Image, video: LabelledVideo, options: LabelOptions, warn: Warn
) -> list[int]:
    def rank(reading: _Reading) -> tuple[bool, bool]:
        is_whole = 0 in reading.frames and video.frames - 1 in reading.frames
        if reading.by_position and video.images:  # Labels that skip just the holes go by number.
            is_whole &= all(UNKNOWN in r.frames for r in readings if not r.by_position)
        return not is_whole, 2 * reading.frames.count(UNKNOWN) > len(reading.frames)

    best, source, setting = min(readings, key=rank), sample.source, options.name("first_frame")
    others = [reading for reading in readings if reading.frames != best.frames]
    # A table that starts at 1 keeps to MOT's own rule.
    if not others or (not video.images and source.format is Format.MOT and min(best.frames) == 0):
        return best.frames
    name = spellings(sample.key)[-1] if isinstance(sample.key, str) else None
    is_open = name and not _CVAT_FRAME.fullmatch(name) and not source.scored
    if is_open and not video.images and min(best.frames) > 0:
        raise source.fault(
            f"names such as {quote(str(sample.key))} do not show whether they count from 0 (as "
            f"CVAT does) or from 1 (as FFmpeg does). Set {setting} to 0 or 1."
        )
    start = video.images[0] if video.images else "the first frame"
    doubts = []
    if firsts := [other.first for other in others if other.first != best.first]:
        doubts.append(f"If they count from {firsts[0]}, set {setting} to {firsts[0]}.")
    if any(o.first == best.first and o.by_position != best.by_position for o in others):
        counted, other = ("no", "number") if best.by_position else ("a", "position")
        doubts.append(
            f"A missing image is taken to use up {counted} number. If not, set "
            f"{options.name('match')} to {other}."
        )
    warn(
        f"{source.path}: the labels fit {quote(video.name)} in more than one way, and their number "
        f"{best.first} is taken to be {start}. {' '.join(doubts)} Stating the choice ends this "
        "warning."
    )
    return best.frames
