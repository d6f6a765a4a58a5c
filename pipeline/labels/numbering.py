"""Which video, and which of its frames, a labelled image is."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

from pipeline.files.messages import fault, listing, quote
from pipeline.labels.records import Format, Image, LabelOptions

_PICTURE = r"(?:jpe?g|png|bmp|tiff?|webp|p[gp]m)"
_SUFFIX = re.compile(rf"\.(?:{_PICTURE}|txt)$", re.I)
_ROBOFLOW_TAIL = re.compile(rf"(?:_{_PICTURE})?\.rf\.\w+$", re.I)
_ROBOFLOW_SAMPLE = re.compile(r"-(?:mp4|mov|avi|mkv|webm)-\d+$")
_LABEL_STUDIO_HEAD = re.compile(r"^[0-9a-f]{8}(?:-|__)")
_CVAT_FRAME = re.compile(r"frame-\d{6}")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)")
_IMAGE_FOLDERS = ("img1", "images")

Key = TypeVar("Key")


@dataclass(frozen=True)
class LabelledVideo:
    """What labels are held against. `images` has the frames' file names, if they have any."""

    name: str
    frames: int
    width: int
    height: int
    images: Sequence[str] | None


def spellings(name: str) -> tuple[str, str]:
    """An image's name as it stands, and without what a labelling tool has added to it."""
    stem = _SUFFIX.sub("", unquote(name).replace("\\", "/").rpartition("/")[2])
    bare = _ROBOFLOW_TAIL.sub("", stem)
    return _fold(bare), _fold(_LABEL_STUDIO_HEAD.sub("", bare))


def _fold(name: str) -> str:
    """Uploading changes a name's spaces and punctuation."""
    return re.sub(r"[\W_]+", "-", unicodedata.normalize("NFC", name).casefold())


class Owners:
    """Finds the video that an image's file, folder or own name points to."""

    def __init__(self, root: Path, videos: Sequence[LabelledVideo]) -> None:
        self._root = root.absolute()
        claims = [(alias, video.name) for video in videos for alias in _aliases(video.name)]
        self._aliases = _unique(claims) | {tuple(v.name.split("/")): v.name for v in videos}
        self._longest = max(map(len, self._aliases))
        self._prefixes = _unique([(_fold("-".join(a)) + "-", v) for a, v in self._aliases.items()])
        named = [(spellings(n)[0], video.name) for video in videos for n in video.images or ()]
        self._by_image = _unique(named) if len(videos) > 1 else {}

    def named_by_file(self, file: Path) -> str | None:
        file = file.absolute()
        top = min(len(self._root.parts) - 1, len(file.parts) - 1)
        if file.parent.name in ("gt", "det"):
            top = min(top, len(file.parts) - 3)
        parts = file.parts[max(top, 0) :]
        return self._deepest((*parts[:-1], file.stem)) or self._deepest(parts)

    def named_by_image(self, name: str) -> str | None:
        if owner := self._deepest(tuple(name.replace("\\", "/").split("/")[:-1])):
            return owner
        for spelling in spellings(name):
            if spelling in self._by_image:
                return self._by_image[spelling]
            # What follows the video's name is only a frame number: cam-1 does not own cam-1-b-07.
            head = re.sub(r"(?:(?:mp4|mov|avi|mkv|webm|frame|img)-?)*[0-9]+$", "", spelling)
            if head in self._prefixes:
                return self._prefixes[head]
        return None

    def _deepest(self, parts: tuple[str, ...]) -> str | None:
        parts = tuple(unicodedata.normalize("NFC", part) for part in parts)
        for stop in range(len(parts), 0, -1):
            for start in range(max(stop - self._longest, 0), stop):
                if parts[start:stop] in self._aliases:
                    return self._aliases[parts[start:stop]]
        return None


def _aliases(name: str) -> set[tuple[str, ...]]:
    parts = tuple(name.split("/"))
    if len(parts) > 1 and parts[-1] in _IMAGE_FOLDERS:
        parts = parts[:-1]
    return {parts, parts[-1:]}


def _unique(pairs: Sequence[tuple[Key, str]]) -> dict[Key, str]:
    uses = Counter(key for key, _ in set(pairs))
    return {key: value for key, value in pairs if uses[key] == 1}


def frame_numbers(
    images: Sequence[Image],
    video: LabelledVideo | None,
    options: LabelOptions,
    image_ids: Mapping[int | str, int],
) -> list[int]:
    """The frame of each image, from 0. The images share one format."""
    source = images[0].source
    is_results = source.format is Format.COCO_RESULTS
    if options.first_frame is None:
        if is_results and all(i.key == i.id and i.id in image_ids for i in images):
            return [image_ids[image.key] for image in images]
        if video and video.images and source.format is not Format.MOT:
            return _by_name(images, video, options)
    numbers = _numbers(images)
    first = options.first_frame
    if first is None:
        first = _first_frame(images, numbers, video, options)
    frames = [(number - first) * (options.every or 1) for number in numbers]
    for image, number, frame in zip(images, numbers, frames, strict=True):
        if frame < 0:
            message = f"it has a frame {number}, but {options.prefix}first_frame is {first}."
            raise fault(image.source.path, None, message)
        if video and frame >= video.frames:
            raise fault(
                image.source.path,
                None,
                f"it labels frames up to {max(numbers):,}, counted from {first}, but "
                f"{quote(video.name)} has only {video.frames:,} frames. Check that these labels "
                f"are of that video, and {options.prefix}first_frame.",
            )
    return frames


def _by_name(images: Sequence[Image], video: LabelledVideo, options: LabelOptions) -> list[int]:
    names = [spellings(name)[0] for name in video.images or ()]
    # An exporter may have turned the name 000012 into the number 12.
    known = {name.lstrip("0") or "0": frame for frame, name in enumerate(names)}
    known |= {name: frame for frame, name in enumerate(names)}
    found = [next((known[s] for s in spellings(str(i.key)) if s in known), -1) for i in images]
    if images[0].source.format is Format.MASKS and max(found) < 0:  # gt0007.png and in0007.jpg
        parts = map(_NUMBERED.fullmatch, names)
        by_number = {int(part[2]): frame for frame, part in enumerate(parts) if part}
        found = [by_number.get(number, -1) for number in _numbers(images)]
    if strays := [image for image, frame in zip(images, found, strict=True) if frame < 0]:
        raise fault(
            strays[0].source.path,
            None,
            f"it labels {len(strays):,} images that {quote(video.name)} does not have: "
            f"{listing(str(image.key) for image in strays[:3])}. Check that these labels are of "
            f"that video. To go by number instead of by name, set {options.prefix}first_frame.",
        )
    return found


def _numbers(images: Sequence[Image]) -> list[int]:
    numbers, patterns = [], {}
    for image in images:
        if isinstance(image.key, int):
            numbers.append(image.key)
            continue
        if not (parts := _NUMBERED.fullmatch(spellings(image.key)[1])):
            message = f"the name {quote(image.key)} has no frame number."
            raise fault(image.source.path, None, message)
        numbers.append(int(parts[2]))
        patterns[parts[1], parts[3]] = image.key
        if len(patterns) > 1:
            message = f"{listing(patterns.values())} are not numbered frames of one video."
            raise fault(image.source.path, None, f"{message} Give each video its own labels.")
    return numbers


def _first_frame(
    images: Sequence[Image],
    numbers: Sequence[int],
    video: LabelledVideo | None,
    options: LabelOptions,
) -> int:
    source, lowest = images[0].source, min(numbers)
    name = spellings(str(images[0].key))[1]
    is_whole = video is not None and max(numbers) + 1 >= video.frames
    if video and _ROBOFLOW_SAMPLE.search(name) and not (options.every or is_whole):
        raise fault(
            source.path,
            None,
            f"Roboflow numbers the pictures that it sampled, as in {quote(str(images[0].key))}, "
            f"and not the frames. Set {options.prefix}every to the number of frames between them.",
        )
    if lowest == 0 or _ROBOFLOW_SAMPLE.search(name):
        return 0
    if source.format is Format.MOT or (video and max(numbers) == video.frames):
        return 1
    if _CVAT_FRAME.fullmatch(name) and (lowest > 1 or not video):
        return 0
    # Ultralytics counts a video's frames from 1.
    is_prediction = source.format is Format.YOLO and source.scored
    if not video or is_prediction or (lowest == 1 and not _CVAT_FRAME.fullmatch(name)):
        return 1
    raise fault(
        source.path,
        None,
        f"its frames start at {lowest:,}, which does not show whether they count from 0 (as CVAT "
        f"does) or from 1 (as FFmpeg does). Set {options.prefix}first_frame to 0 or 1.",
    )
