"""Finding a user's own videos, and naming them."""

import logging
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.sources.finding import images
from pipeline.sources.finding.cameras import are_shots
from pipeline.sources.finding.companions import choose_playlists, find_proxies
from pipeline.sources.finding.joining import cameras
from pipeline.sources.finding.masks import are_masks, find_masks
from pipeline.sources.finding.numbering import series
from pipeline.sources.finding.playlists import as_recording, playlist_format
from pipeline.sources.finding.walking import is_hidden, walk
from pipeline.sources.recording import Recording, Warn, some
from pipeline.sources.video import is_video

log = logging.getLogger(__name__)

# A file named like this is meant as a video, so a broken one is refused rather than passed over.
_VIDEO_SUFFIXES = frozenset({
    ".3gp", ".asf", ".avi", ".dav", ".dv", ".flv", ".h264", ".h265", ".hevc", ".m2ts", ".m2v",
    ".m4v", ".mjpeg", ".mjpg", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv",
    ".ts", ".vob", ".webm", ".wmv", ".y4m",
})  # fmt: skip
_TEXT_SUFFIXES = frozenset({".csv", ".ini", ".json", ".names", ".txt", ".yaml", ".yml"})
_MOST_LISTED = 20
_THUMBNAILS = re.compile("thumb|thmbnl", re.I)
_ADVICE = "Give a video file, a folder of numbered images, or a folder of either."
_FEWEST_IMAGES = 3
_FEWEST_IMAGES_BESIDE_A_VIDEO = 10

Found = dict[Recording, str]  # each with what tells it from the others in its folder, if need be


def find_videos(path: Path) -> dict[str, Path]:
    """The file or folder of each recording."""
    return {name: recording.path for name, recording in find_recordings(path).items()}


def find_recordings(
    path: Path, join: bool = False, warn: Warn = log.warning, labels: Sequence[Path] = ()
) -> dict[str, Recording]:
    """The recording at `path`, or every recording below it, by name.

    A name is the path from the folder without its extension, such as `north/cam1`. The extension
    stays where two names would be the same, or where the name would be `all`. With `join`, a
    folder's video files are one recording. Label files at or below `labels` are no surprise.
    """
    path = path.expanduser()
    if path.is_file():
        return _name({as_recording(path): ""}, path.parent)
    if not path.is_dir():
        raise InputError(f"videos.path: there is no file or folder {path.absolute()}. {_ADVICE}")
    files = list(walk(path))
    playlists, taken = choose_playlists([file for file in files if not is_hidden(file)], warn)
    played = {file.resolve() for playlist in playlists for file in playlist.files}
    listed = {file for file in files if played and file.resolve() in played}
    files = [file for file in files if not taken or file.resolve() not in taken]
    videos = {file for file in files if not is_hidden(file) and _is_meant_as_video(file)}
    if proxies := find_proxies(videos | listed):
        playlists = [each for each in playlists if not proxies.keys() >= set(each.files[1:])]
        pairs = [f"{_text(a.relative_to(path))} (of {_text(b.name)})" for a, b in proxies.items()]
        warn(f"Passed over in {path}, as a proxy or preview: {some(pairs)}.")

    folders = defaultdict(list)
    for file in files:
        if not is_hidden(file) and file not in proxies:
            folders[file.parent].append(file)
    found = dict.fromkeys(playlists, "")
    for folder, shown in folders.items():
        here = [file for file in shown if file in videos]
        beside = [playlist.path for playlist in playlists if playlist.path.parent == folder]
        found |= _image_sequences(folder, shown, here + beside, warn)
        if join and len(here) > 1:
            groups = cameras([file.name for file in here])
            found |= {Recording(folder, parts): label for label, parts in groups.items()}
        else:
            found |= {Recording(file): "" for file in here}

    used = {file for recording in found for file in recording.files} | set(proxies)
    found = _without_masks(found, path, labels, warn)
    others = [file for file in files if file not in used]
    if not found:
        only = f", only {_listing(others, path)}" if others else ""
        raise InputError(f"videos.path: {path} holds no video{only}. {_ADVICE}")
    if all(is_hidden(file) or file.suffix.lower() in _TEXT_SUFFIXES for file in others):
        # Nothing here could be footage, so the results need no warning.
        others, warn = [file for file in others if not _is_below(file, labels)], log.warning
    if others:
        warn(f"Passed over in {path}, as hidden or not a video: {_listing(others, path)}.")
    recordings = _name(found, path)
    _tell_of_shared_folders(recordings)
    return recordings


def _tell_of_shared_folders(recordings: dict[str, Recording]) -> None:
    by_folder = defaultdict(list)
    for name, recording in recordings.items():
        if parts := images.image_names(recording):
            by_folder[recording.path].append(f"{name} ({parts[0]}, {parts[1]} and so on)")
    for folder, shown in by_folder.items():
        if len(shown) > 1:
            log.warning(
                "The images in %s are taken for %d videos: %s. If they are one camera's, give them "
                "a single count or clock.",
                *(_text(folder), len(shown), some(shown, 3)),
            )


def _without_masks(found: Found, root: Path, labels: Sequence[Path], warn: Warn) -> Found:
    masks = find_masks(list(found), root, warn)
    unexpected = [
        _names(each, label, root)[1]
        for each, label in found.items()
        if each in masks and not _is_below(each.files[0], labels)
    ]
    if unexpected:
        warn(
            f"Passed over in {root}, as masks and not footage: {some(unexpected)}. To score "
            "against them, give them as labels.masks."
        )
    footage = [each for each in found if each not in masks]
    if len(footage) == 1 and are_masks(footage[0]):
        warn(f"{footage[0].path} seems to hold masks. Give the camera's frames as videos.path.")
    # Frames that shared their folder only with masks need no label to tell them apart.
    uses = Counter(each.path for each in footage)
    freed = {each.path for each in masks if uses[each.path] == 1}
    return {each: "" if each.path in freed else found[each] for each in footage}


def _listing(files: list[Path], folder: Path) -> str:
    return some([_text(file.relative_to(folder)) for file in files], _MOST_LISTED)


def _is_below(file: Path, places: Sequence[Path]) -> bool:
    return any(file.resolve().is_relative_to(place.expanduser().resolve()) for place in places)


def _is_meant_as_video(file: Path) -> bool:
    if file.suffix.lower() in _VIDEO_SUFFIXES:
        return True
    is_other = images.is_image(file) or file.suffix.lower() in _TEXT_SUFFIXES
    return not (is_other or playlist_format(file)) and is_video(file)


def _image_sequences(folder: Path, files: list[Path], videos: list[Path], warn: Warn) -> Found:
    stems = {text for video in videos for text in (video.stem, video.name)}
    names = [file.name for file in files if images.is_image(file) and file.stem not in stems]
    if len(names) > images.MAX_IMAGES:
        raise InputError(f"{folder} has more than {images.MAX_IMAGES:,} images. Split it up.")
    fewest = _FEWEST_IMAGES_BESIDE_A_VIDEO if videos else _FEWEST_IMAGES
    sequences, unrelated = {}, None
    for pattern, recording in _series_in(folder, names):
        if len(recording.parts) < fewest or _THUMBNAILS.search(f"{folder.name}/{pattern}"):
            continue
        if cause := images.why_no_video(recording.files):
            unrelated = cause
        else:
            sequences[recording] = pattern.replace("#", "").strip("-_. ") or "images"
    if unrelated:
        warn(f"Passed over the numbered images in {folder}: they are {unrelated}.")
    return dict.fromkeys(sequences, "") if len(sequences) == 1 and not videos else sequences


def _series_in(folder: Path, names: list[str]) -> Iterator[tuple[str, Recording]]:
    """`7.jpg` and `7.png` are of one series, unless one is the other's mask."""
    for pattern, members in series(names, partial(are_shots, folder)).items():
        by_suffix = defaultdict(list)
        for _, name in members:
            by_suffix[Path(name).suffix.lower()].append(name)
        kinds = {suffix: Recording(folder, tuple(parts)) for suffix, parts in by_suffix.items()}
        if find_masks(list(kinds.values()), folder):
            yield from ((pattern + suffix, recording) for suffix, recording in kinds.items())
        else:
            yield pattern, Recording(folder, tuple(name for _, name in members))


def _text(path: Path | str) -> str:
    """The same text on every system, and valid Unicode whatever bytes the name has."""
    decoded = os.fsencode(path).decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", decoded)


def _names(recording: Recording, label: str, root: Path) -> tuple[str, str]:
    """Its name, and a longer one in case that is taken."""
    full = recording.path.relative_to(root) / label
    if not recording.path.is_dir():
        return _text(full.with_suffix("")), _text(full)
    short = full.parent if full.name == images.MOT_FOLDER else full
    own = root.absolute() if root.name not in ("", "..") else root.resolve()
    own = own.parent if own.name == images.MOT_FOLDER else own
    return _text(short if short.name else own.name), _text(full if full.name else own.name)


def _name(found: Found, root: Path) -> dict[str, Recording]:
    names = {recording: _names(recording, label, root) for recording, label in found.items()}
    uses = Counter([OVERALL, *(name for pair in names.values() for name in set(pair))])
    recordings: dict[str, Recording] = {}
    for recording, (short_name, long_name) in names.items():
        name = short_name if uses[short_name] == 1 else long_name
        while name in recordings or name == OVERALL:
            name += "_"
        recordings[name] = recording
    return dict(sorted(recordings.items()))
