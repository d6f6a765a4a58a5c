"""Which video a file of labels, or one of its images, belongs to."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from pipeline.errors import InputError
from pipeline.files.messages import listing
from pipeline.labels.image_names import fold_name, spellings
from pipeline.labels.numbering import LabelledVideo
from pipeline.labels.records import Image
from pipeline.sources.recording import Video

_IMAGE_FOLDERS = ("img1", "images")

Key = TypeVar("Key")


def by_video(
    images: Sequence[Image], root: Path, videos: Sequence[Video], setting: str
) -> tuple[list[tuple[LabelledVideo, list[Image]]], list[Path]]:
    """Each video that has labelled images with those, and the files that are of no video."""
    from pipeline.sources.finding.images import image_names

    footage = [LabelledVideo(v.name, v.frames, v.width, v.height, image_names(v)) for v in videos]
    owners, owned = Owners(root, footage), defaultdict(list)
    by_file = {source: owners.named_by_file(source.path) for source in {i.source for i in images}}
    for image in images:
        owner = by_file[image.source]
        if owner is None and isinstance(image.key, str):
            owner = owners.named_by_image(image.key)
        owned[owner].append(image)
    strays = list(dict.fromkeys(image.source.path for image in owned.pop(None, [])))
    if owned:
        return [(video, owned[video.name]) for video in footage if video.name in owned], strays
    if len(footage) == 1:
        return [(footage[0], list(images))], []
    raise InputError(
        f"{setting}cannot tell which video is labelled in {listing(map(str, strays))}. "
        f"Name each file or folder after its video: {listing(video.name for video in videos)}."
    )


class Owners:
    """Finds the video that an image's file, folder or own name points to."""

    def __init__(self, root: Path, videos: Sequence[LabelledVideo]) -> None:
        self._root = root.absolute()
        claims = [(alias, video.name) for video in videos for alias in _aliases(video.name)]
        self._aliases = _unique(claims) | {tuple(v.name.split("/")): v.name for v in videos}
        self._longest = max(map(len, self._aliases))
        prefixes = [(fold_name("-".join(a)) + "-", video) for a, video in self._aliases.items()]
        self._prefixes = _unique(prefixes)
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
