"""The NGSIM traffic videos, from the US Department of Transportation's portal or a mirror."""

import difflib
import json
import logging
import random
import zipfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from pipeline.errors import InputError
from pipeline.sources.download.archive import Member, RangeReader, find_member, unpack
from pipeline.sources.download.http import WebFile, look_up
from pipeline.sources.download.transfer import (
    Corrupt,
    Remote,
    Transfer,
    downloads_folder,
    exclusive,
)

log = logging.getLogger(__name__)


def _names(prefix: str, cameras: int, *periods: str) -> tuple[str, ...]:
    return tuple(f"{prefix}-camera{c + 1}-{period}" for c in range(cameras) for period in periods)


# By the portal's id for each site: I-80, US-101, Peachtree Street and Lankershim Boulevard.
SITES = {
    "2577-gpny": _names("nb", 7, "0400pm-0415pm", "0500pm-0515pm", "0515pm-0530pm"),
    "4qzi-thur": _names("sb", 8, "0750am-0805am", "0805am-0820am", "0820am-0835am"),
    "mupt-aksf": _names("peachtree", 8, "1245pm-0100pm", "0400pm-0415pm"),
    "uv3e-y54k": _names("lankershim", 5, "0830am-0845am", "0845am-0900am"),
}
SITE_OF = {name: site for site, names in SITES.items() for name in names}

# As others have reported them. They serve the dry run's estimate and no check.
_REPORTED_FRAMES = {
    "lankershim-camera1-0830am-0845am": 11_220,
    "nb-camera7-0515pm-0530pm": None,
    "peachtree-camera5-0400pm-0415pm": 14_981,
    "sb-camera5-0820am-0835am": 9_959,
    "sb-camera8-0805am-0820am": 10_011,
}
PAPER_VIDEOS = tuple(_REPORTED_FRAMES)
# Reported to end early though they pass their CRC. The last is only far smaller than its like.
CUT_SHORT = (
    "peachtree-camera1-0400pm-0415pm",
    "peachtree-camera4-0400pm-0415pm",
    "sb-camera7-0750am-0805am",
)
_LONGEST_DESCRIPTION = 1 << 24


def check_names(names: Sequence[str]) -> None:
    if not names:
        raise InputError(f"videos.names is empty. Name an NGSIM video such as {PAPER_VIDEOS[0]}.")
    for index, name in enumerate(names):
        if name not in SITE_OF:
            closest = difflib.get_close_matches(name.lower(), SITE_OF, n=1, cutoff=0)[0]
            raise InputError(
                f"videos.names: there is no NGSIM video {name!r}. The closest is {closest}."
            )
        if name in names[:index]:
            raise InputError(f"videos.names lists {name} twice. Remove one.")


def choose_videos(count: int, seed: int, only_whole: bool = False) -> list[str]:
    """Random videos from each site in turn. A larger count adds to a smaller one's choice."""
    left_out = CUT_SHORT if only_whole else ()
    most = len(SITE_OF) - len(left_out)
    if not 1 <= count <= most:
        kind = "whole videos" if only_whole else "videos"
        raise InputError(f"videos.count is {count}, but NGSIM offers 1 to {most} {kind}.")
    # Of Python's random functions, only random() is promised to stay the same for a seed.
    draw = random.Random(seed).random
    turns = [
        (turn, draw(), name)
        for names in SITES.values()
        for turn, name in enumerate(sorted(names, key=lambda _: draw()))
    ]
    # Leaving some out afterwards keeps the rest of a seed's draw.
    return sorted([name for *_, name in sorted(turns) if name not in left_out][:count])


def fetch_video(name: str, cache: Path, portal: str) -> Path:
    """The video's file in the cache, downloaded if it is not there yet."""
    target, _ = expected_video(name, cache)
    if not target.is_file():
        with exclusive(target):
            if not target.is_file():
                _download(name, target, portal)
    return target


def describe_video(name: str, cache: Path, portal: str) -> Remote:
    """What `fetch_video` would do. Reads only the portal's listings, and writes nothing."""
    target, frames = expected_video(name, cache)
    if target.is_file():
        return Remote(name, portal, 0, target.stat().st_size, target, frames)
    if (archive := _archive_path(name, target)).is_file():
        return Remote(name, portal, 0, _local_member(archive, target).size, None, frames)
    transfer, member = _plan(name, target, portal)
    stored = member.size if member else transfer.size
    return Remote(name, transfer.file.url, transfer.remaining(), stored, None, frames)


def expected_video(name: str, cache: Path) -> tuple[Path, int | None]:
    """Where `fetch_video` puts it, and its frames if they have been reported."""
    check_names([name])
    return downloads_folder(cache) / "ngsim" / f"{name}.avi", _REPORTED_FRAMES.get(name)


def _archive_path(name: str, target: Path) -> Path:
    return target.with_name(f"{SITE_OF[name]}.zip")


def _download(name: str, target: Path, portal: str) -> None:
    archive = _archive_path(name, target)
    if not archive.is_file():
        transfer, member = _plan(name, target, portal)
        if member:
            transfer.run(lambda packed: unpack(member, packed, 0, target), member.size)
            return
        if transfer.target == target:
            transfer.run()
            return
        log.warning(
            "%s ignores range requests, so the whole archive is downloaded. It is kept for the "
            "site's other videos as %s; delete it when you have them.",
            transfer.file.url,
            archive,
        )
        with exclusive(archive):
            if not archive.is_file():
                transfer.run(_check_archive)
        Transfer(transfer.file, target).discard()  # of a run when ranges still worked
    kept = _local_member(archive, target)
    try:
        unpack(kept, archive, kept.start, target).replace(target)
    except Corrupt as fault:
        raise InputError(
            f"{target.name} in {archive} is damaged: {fault}. Delete the archive to fetch it again."
        ) from fault


def _check_archive(path: Path) -> Path:
    if not zipfile.is_zipfile(path):
        raise Corrupt("it is not a ZIP archive")
    return path


def _local_member(archive: Path, target: Path) -> Member:
    with archive.open("rb") as file:
        return find_member(file, target.name, str(archive))


def _plan(name: str, target: Path, portal: str) -> tuple[Transfer, Member | None]:
    """The least that has to be downloaded: an attachment, a member, or else the whole archive."""
    portal, site = portal.rstrip("/"), SITE_OF[name]
    if asset := _attachments(f"{portal}/api/views/{site}.json").get(target.name):
        query = f"download=true&filename={target.name}"
        url = f"{portal}/api/views/{site}/files/{quote(asset, safe='')}?{query}"
        return Transfer(look_up(url), target), None
    file = look_up(f"{portal}/download/{site}/application%2Fx-zip-compressed")
    if not file.has_ranges or file.size is None:
        return Transfer(file, _archive_path(name, target)), None
    member = find_member(RangeReader(file, file.size), target.name, file.url)
    checksum = f"crc32:{member.crc:08x}"
    return Transfer(file, target, member.start, member.packed_size, checksum), member


def _attachments(url: str) -> dict[str, str]:
    """The asset id of each file that a site's description lists."""
    content = bytearray()
    for chunk in WebFile(url).chunks():
        content += chunk
        if len(content) > _LONGEST_DESCRIPTION:
            break
    try:
        site = json.loads(content)
        listed = (site.get("metadata") or {}).get("attachments") or site.get("attachments") or []
        return {item["filename"].lower(): item["assetId"] for item in listed if item.get("assetId")}
    except (ValueError, AttributeError, KeyError, TypeError) as error:
        raise InputError(
            f"{url} is not the description of an NGSIM site. Check videos.portal."
        ) from error
