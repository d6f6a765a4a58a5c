"""Files that point at or repeat a recording, which has to count only once."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from pipeline.sources.finding import playlists
from pipeline.sources.finding.images import is_image
from pipeline.sources.recording import Recording, Warn

# GoPro and Insta360, DJI, Garmin, and the moving thumbnails of recorders and media servers.
_PROXY_SUFFIXES = (".lrv", ".lrf", ".xrf", ".glv", ".thm", ".scr", ".gif")
_PROXY_FOLDERS = re.compile(r"prox(y|ies)|previews?|thumb(s|nails?)?")
_PROXY_ENDING = re.compile(r"(.+)[-_. ](proxy|preview|thumb(nail)?|lowres)")
_GOPRO = re.compile(r"gl(\w{6})")
_INSTA360 = re.compile(r"((?:pro_)?)lrv(_\d{8}_\d{6})_\d\d(_\d+)")
_SONY = re.compile(r"(.+)s\d\d")


def choose_playlists(files: Sequence[Path], warn: Warn) -> tuple[list[Recording], set[Path]]:
    """Choose playlists that share no file. Also returns the real paths that the lists take up.

    A concat list without its header is FFmpeg's to read only when it is asked for by name.
    """
    lists, taken = [], set()
    for file in files:
        if not is_image(file) and playlists.playlist_format(file, needs_header=True):
            taken.add(file.resolve())
            try:
                if playlist := playlists.read_playlist(file):
                    lists.append((playlists.as_recording(file, playlist), playlist.media))
            except playlists.NotOnDisk as fault:
                warn(f"Passed over a playlist. {fault}")
    chosen: list[Recording] = []
    owners: dict[Path, Path] = {}
    for recording, media in sorted(lists, key=lambda pair: -len(pair[0].listed)):
        shared = [owners[real] for file in media if (real := file.resolve()) in owners]
        if not shared:
            chosen.append(recording)
            owners |= {file.resolve(): recording.path for file in recording.files}
        elif recording.path.resolve() not in owners:
            warn(f"Passed over the playlist {recording.path}: it repeats files of {shared[0]}.")
    return chosen, taken | set(owners)


def find_proxies(videos: Collection[Path]) -> dict[Path, Path]:
    """The original of each small copy. One whose original is absent is all the footage there is."""
    originals = {
        (_folded(video.parent), video.stem.casefold()): video
        for video in sorted(videos)
        if video.suffix.lower() not in _PROXY_SUFFIXES
    }
    return {
        video: originals[key]
        for video in sorted(videos)
        for key in _places_of_original(video)
        if originals.get(key, video) != video
    }


def _places_of_original(video: Path) -> Iterator[tuple[Path, str]]:
    folder, stem = _folded(video.parent), video.stem.casefold()
    stems = [match[1]] if (match := _PROXY_ENDING.fullmatch(stem)) else []
    if video.suffix.lower() in _PROXY_SUFFIXES:
        stems += [stem, Path(stem).stem]
    if match := _GOPRO.fullmatch(stem):
        stems += [f"g{codec}{match[1]}" for codec in "hxs"]
    if match := _INSTA360.fullmatch(stem):
        stems += [f"{match[1]}vid{match[2]}_{lens}{match[3]}" for lens in ("00", "10")]
    yield from ((folder, name) for name in stems)
    if _PROXY_FOLDERS.fullmatch(folder.name):
        yield from ((folder.parent, name) for name in [stem, *stems])
    if folder.name == "sub" and (match := _SONY.fullmatch(stem)):
        yield folder.with_name("clip"), match[1]


def _folded(folder: Path) -> Path:
    return Path(str(folder).casefold())
