"""A recorder's consecutive files as one recording, and the holes between them."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import median_low

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.decoding import keyframes, repeats, timing
from pipeline.sources.decoding.scan import Scan
from pipeline.sources.finding.numbering import natural_key, numbers_in, series

_GOPRO = re.compile(r"(?:G[PHX](\d\d)|GOPR)(\d{4})(\.mp4)", re.I)
_NAMES_MAY_BE_OFF = 2  # seconds, as a time in a name is rounded


def cameras(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """A folder's files in order: all together, unless their names show several cameras."""
    actual = {_sortable(name): name for name in names}
    if len(actual) < len(names):
        actual = {name: name for name in names}
    groups = {
        pattern.replace("#", "").strip("-_. "): [name for _, name in members]
        for pattern, members in series(list(actual)).items()
    }
    sizes = [len(members) for members in groups.values()]
    if len(groups) < 2 or min(sizes) < 2 or sum(sizes) < len(names) or "" in groups:
        groups = {"": list(actual)}
    return {
        label: tuple(actual[name] for name in sorted(members, key=natural_key))
        for label, members in groups.items()
    }


def _sortable(name: str) -> str:
    """GoPro puts the chapter before the recording's number."""
    match = _GOPRO.fullmatch(name)
    return f"GoPro{match[2]}{match[1] or '00'}{match[3]}" if match else name


def join(files: Sequence[Path], scans: Sequence[Scan]) -> tuple[Scan, list[int], dict[int, str]]:
    """Return the joint scan, each file's first frame, and each hole between files in words."""
    for file, scan in zip(files, scans, strict=True):
        if (scan.width, scan.height) != (scans[0].width, scans[0].height):
            raise InputError(
                f"videos.join: {file} is {scan.width}x{scan.height}, but {files[0].name} is "
                f"{scans[0].width}x{scans[0].height}. Put each camera in a folder of its own."
            )
    starts = [0, *accumulate(scan.frames for scan in scans[:-1])]
    is_timed = all(scan.fps for scan in scans)
    clock, times, landmarks = 0.0, [np.empty(0)], []
    for start, scan in zip(starts, scans, strict=True):
        if is_timed:
            times.append(scan.times - scan.times[0] + clock)
            clock = times[-1][-1] + 1 / scan.fps
        landmarks += keyframes.from_text(scan.keyframes, -start)
    changes = np.concatenate([scan.changes for scan in scans])
    changes[starts[1:]] = [repeats.difference(a.ends[1], b.ends[0]) for a, b in pairwise(scans)]

    holes = {}
    for at, by_name in enumerate(_gaps_in_names([file.name for file in files], scans), 1):
        if cause := by_name or _gap_in_content(scans[at - 1], scans[at], changes[starts[at]]):
            between = f"between {files[at - 1].name} and {files[at].name}"
            holes[starts[at]] = f"{cause} {between} (before frame {starts[at]:,})"
    longest = max(scans, key=lambda scan: scan.frames)
    used = [value for scan in scans for value in scan.used_range]
    whole = Scan(
        *(len(changes), longest.width, longest.height, longest.fps, 0, False),
        np.concatenate(times),
        changes,
        np.stack([scans[0].ends[0], scans[-1].ends[1]]),
        keyframes.to_text(landmarks),
        (min(used), max(used)) if used else (),
        longest.scale,
        tuple(sorted({correction for scan in scans for correction in scan.corrections})),
    )
    return whole, starts, holes


def _gaps_in_names(names: Sequence[str], scans: Sequence[Scan]) -> list[str | None]:
    """For each file but the first, say what the names show to be missing before it."""
    number = {name: float(n) for name, n in numbers_in(names).items()}
    gaps: list[str | None] = [None] * (len(names) - 1)
    if len(number) < len(names) or any(map(_GOPRO.fullmatch, names)):
        return gaps
    steps = [number[after] - number[before] for before, after in pairwise(names)]
    seconds = [np.ptp(each.times) + 1 / each.fps if each.fps else np.nan for each in scans[:-1]]
    lost = [step - length for step, length in zip(steps, seconds, strict=True)]
    for at, step in enumerate(steps):
        if 1e8 <= number[names[at]] < 1e10:  # a date and a time
            if lost[at] > _NAMES_MAY_BE_OFF:
                gaps[at] = f"by their names, {timing.span(lost[at])} is missing"
        elif step > 1 and median_low(steps) == 1 and number[names[at]] % 100 != 59:  # 0959, 1000
            gaps[at] = "a file is missing"
    return gaps


def _gap_in_content(before: Scan, after: Scan, change: int) -> str | None:
    if before.is_cut_short:
        return "a file is cut short"
    if before.fps and after.fps:
        lost = after.times[0] - before.times[-1] - 1 / before.fps
        if lost > 0.5 / before.fps:  # on a clock that runs on from file to file
            return f"{timing.span(lost)} is missing"
    return "the picture leaps" if repeats.is_leap(before.changes, change, after.changes) else None
