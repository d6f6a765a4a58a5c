"""The options of `aoi capacity` as people type them, read and checked against a study."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import numpy as np

from pipeline.capacity import units
from pipeline.capacity.units import Quantity, number_text
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.replay.links.reading import read_trace
from pipeline.replay.trace import Trace
from pipeline.study.finished import Finished
from pipeline.study.ways.camera_time import camera_seconds
from pipeline.study.ways.planned import StudyWays, halfway

MAX_CAMERAS = 10**9
Compute = Mapping[str, Quantity] | str | None
MaxError = Mapping[str, Quantity] | None
Uplink = Quantity | os.PathLike[str] | Trace | None


def slot_of(study: Finished) -> float:
    if not study.videos:
        raise InputError("published curves have no sizes, so capacity needs a study of footage")
    if study.slot_seconds is None:
        if all(video.fps for video in study.videos):
            raise InputError("the videos' frame rates differ: run the study with slot_seconds")
        raise InputError("the footage has no frame rate: run the study with videos.fps")
    return study.slot_seconds


def read_uplink(
    given: Uplink, column: str | None = None, unit: str | None = None
) -> float | Trace | None:
    """Give a rate in bits a second, or the recorded link in the file that is named."""
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _names_a_file(given)):
        return read_trace(Path(given).expanduser(), column, unit)
    if column or unit:
        raise InputError("--uplink-column and --uplink-unit are for a table in --uplink FILE")
    return (
        given if given is None or isinstance(given, Trace) else units.read_rate(given, "--uplink")
    )


def _names_a_file(given: str) -> bool:
    """A rate stays a rate even if a file has its name, and a missing file is known by its form."""
    with suppress(InputError):
        units.read_rate(given, "--uplink")
        return False
    looks_like_one = re.search(r"^[~.]*/|\.[^\W\d]\w*$", given)
    return bool(looks_like_one) or os.access(given.replace("\0", ""), os.F_OK)


def read_cameras(given: int | None) -> int | None:
    whole = isinstance(given, Integral) and not isinstance(given, bool)
    if given is not None and not (whole and 1 <= given <= MAX_CAMERAS):
        raise InputError(f"--cameras is a whole number from 1 to {MAX_CAMERAS:,}, not {given!r}")
    return given and int(given)


def read_targets(given: MaxError, tasks: Sequence[str]) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"max_error maps tasks to errors, as in {{{tasks[0]!r}: 20}}")
    for task in given or {}:
        if task not in tasks:
            raise InputError(f"there is no task {task!r}; choose from {', '.join(tasks)}")
    return {task: units.read_number(e, f"--max-error {task}") for task, e in (given or {}).items()}


def check_question(study: Finished, *given: object) -> None:
    """Refuse a question with fewer than two of the uplink, the targets and the cameras."""
    if sum(each not in (None, {}) for each in given) >= 2:
        return
    parts = ["give two of --uplink RATE, --max-error TASK=E and --cameras N."]
    for task, videos in StudyWays.read(study, study.settings.tasks).ways.items():
        errors = np.concatenate([way.curve.error for way in videos[OVERALL].values()])
        example = "" if (half := halfway(videos[OVERALL])) is None else f"; try {task}={half:g}"
        low, high = map(number_text, (errors.min(), errors.max()))
        parts.append(f"The {task} error runs from {low} to {high}{example}.")
    raise InputError(" ".join(parts))


def read_videos(study: Finished, given: str | Sequence[str] | None) -> list[str]:
    given = study.settings.scheduler.videos if given is None else given
    names = [given] if isinstance(given, str) else list(given)
    if not names or len(set(names)) < len(names):
        raise InputError("--videos takes `each`, `all`, or videos' names, each of them once")
    return [video.name for video in study.videos] if names == ["each"] else names


def read_compute(source: StudyWays, given: Compute) -> dict[tuple[str, str], float]:
    """Give a camera's seconds by task and way."""
    pairs = [(task, name) for task, names in source.stored.items() for name in names]
    if given == "measured":
        seconds = camera_seconds(source.study.settings)
        if lacking := [".".join(pair) for pair in pairs if pair not in seconds]:
            raise InputError(
                f"--compute measured: {', '.join(lacking)} has not been timed on this machine; "
                "run `aoi check` with the study's overrides"
            )
        return dict(seconds)
    if not isinstance(given, Mapping | None):
        raise InputError(f"--compute takes `measured` or WAY=TIME, not {given!r}")
    seconds = {}
    # TASK.WAY comes last, to override WAY.
    for name, time in sorted((given or {}).items(), key=lambda item: "." in item[0]):
        if not (named := [pair for pair in pairs if name in (pair[1], ".".join(pair))]):
            choices = ", ".join(map(".".join, pairs))
            raise InputError(f"--compute: there is no way {name!r}; choose from {choices}")
        seconds |= dict.fromkeys(named, units.read_time(time, f"--compute {name}"))
    return seconds
