"""An image's name, under what labelling tools do to it, and the number in it."""

import re
import unicodedata
from collections.abc import Sequence
from urllib.parse import unquote

from pipeline.files.messages import listing, quote
from pipeline.labels.records import UNKNOWN, Image
from pipeline.sources.finding.numbering import LABEL_STUDIO_HEAD, PICTURE, ROBOFLOW_TAIL, numbers_in

_SUFFIX = re.compile(rf"\.(?:{PICTURE}|txt)$", re.I)
_LABEL_STUDIO_TASK = re.compile(r"task-\d+-(?:annotation|completion)")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)")


def spellings(name: str) -> tuple[str, ...]:
    """The name as it stands, and then without each hash that Label Studio put before it."""
    stem = _SUFFIX.sub("", unquote(name).replace("\\", "/").rpartition("/")[2])
    bare = ROBOFLOW_TAIL.sub("", stem)
    once = LABEL_STUDIO_HEAD.sub("", bare)
    twice = LABEL_STUDIO_HEAD.sub("", once)
    return tuple(map(fold_name, (bare, once) if twice == once else (bare, once, twice)))


def fold_name(name: str) -> str:
    """Even out a name's case, spaces and punctuation, which uploading changes."""
    return re.sub(r"[\W_]+", "-", unicodedata.normalize("NFC", name).casefold())


def frames_by_name(images: Sequence[Image], names: Sequence[str]) -> list[int]:
    """For each image, the place of its name among `names`, or UNKNOWN."""
    own = [spellings(name)[0] for name in names]
    # An exporter may have turned the name 000012 into the number 12.
    known = {name.lstrip("0") or "0": frame for frame, name in enumerate(own)}
    known |= {name: frame for frame, name in enumerate(own)}
    return [next((known[s] for s in spellings(str(i.key)) if s in known), UNKNOWN) for i in images]


def label_numbers(images: Sequence[Image]) -> list[int]:
    """The last number in each image's name. The rest of the names must agree."""
    numbers, patterns = [], {}
    for image in images:
        if isinstance(image.key, int):
            numbers.append(image.key)
            continue
        if _LABEL_STUDIO_TASK.match(image.key):
            raise image.source.fault(
                f"{quote(image.key)} has Label Studio's task number, which names no frame. Export "
                "the labels as COCO, or save one mask for each frame under that frame's name."
            )
        if not (parts := _NUMBERED.fullmatch(spellings(image.key)[-1])):
            raise image.source.fault(f"the name {quote(image.key)} has no frame number.")
        numbers.append(int(parts[2]))
        patterns[parts[1], parts[3]] = image.key
        if len(patterns) > 1:
            raise image.source.fault(
                f"{listing(patterns.values())} are not numbered frames of one video. Give each "
                "video its own labels, with one file for a frame."
            )
    return numbers


def footage_numbers(names: Sequence[str]) -> list[int] | None:
    """The rising number that puts a folder's images in order, if it is a whole one."""
    found = numbers_in(names)
    numbers = [int(found[name]) for name in names if name in found and not found[name] % 1]
    return numbers if len(numbers) == len(names) and numbers == sorted(set(numbers)) else None
