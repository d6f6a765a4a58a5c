"""`Study.capacity`: from a study's files and quantities as people type them to an answer."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from ruamel.yaml import YAML

from pipeline.capacity import units, words
from pipeline.capacity.answer import Answer, solve
from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Planner, ways_of
from pipeline.capacity.scenario import scenario
from pipeline.capacity.units import Quantity, number_text
from pipeline.disk import write_text
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.replay.check import Check, HeldOut, check
from pipeline.replay.holes import fill_ages
from pipeline.replay.starts import RecordedLosses
from pipeline.study.finished import Finished
from pipeline.study.frames import frames_of, held_out
from pipeline.study.ways.carried import halfway
from pipeline.study.ways.stored import StoredWay, read_stored_ways, read_ways
from scheduler.limits import MAX_TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CAMERAS = 10**9
Compute = Mapping[str, Quantity] | str | None
_Stored = Mapping[str, Mapping[str, StoredWay]]  # by task, then by mode


@dataclass(frozen=True, repr=False)
class Capacity(Answer):
    """Printing it gives what `aoi capacity` prints."""

    def __repr__(self) -> str:
        return words.describe(self)

    @property
    def sentence(self) -> str:
        return words.sentence(self)

    def to_json(self) -> dict[str, Any]:
        plain = ("cameras", "most_cameras", "sentence", "meets_targets", "targets", "unreachable")
        tables = {
            name: [
                {key: None if cell != cell else cell for key, cell in row._asdict().items()}
                for row in getattr(self, name)
            ]
            for name in ("sends", "alone", "replay")
        }
        rest = {"notes": list(self.notes), "link": asdict(self.planner.link)}
        return {name: getattr(self, name) for name in plain} | tables | rest

    def plot(self) -> "Figure":
        """Error against cameras, with a panel for each task."""
        from pipeline.report.capacity import capacity_figure

        return capacity_figure(self)

    def write_scenario(self, path: str | Path) -> None:
        """These cameras and their link, for `aoi schedule`."""
        ways, text = self.planner.ways, io.StringIO()
        if not 0 < len(ways) * self.cameras <= MAX_TASKS:
            raise InputError(
                f"a scenario holds from 1 to {MAX_TASKS:,} tasks, and {self.cameras:,} cameras "
                f"have {len(ways) * self.cameras:,}; choose a number with --cameras"
            )
        scales = {send.task: send.error for send in self.sends} | dict(self.targets)
        yaml = YAML(typ="safe", pure=True)
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.dump(scenario(ways, self.planner.link, self.queues, self.cameras, scales), text)
        write_text(Path(path).expanduser(), text.getvalue())


def find_capacity(
    study: Finished,
    uplink: Quantity,
    max_error: Mapping[str, Quantity] | None = None,
    *,
    cameras: int | None = None,
    delay: Quantity = 0,
    delivery: Quantity = 1,
    overhead: Quantity = 0,
    compute: Compute = None,
    videos: str | Sequence[str] | None = None,
) -> Capacity:
    """docs/capacity.md explains each argument, as an option of `aoi capacity`."""
    if not study.videos:
        raise InputError("published curves have no sizes, so capacity needs a study of footage")
    if study.slot_seconds is None:
        if all(video.fps for video in study.videos):
            raise InputError("the videos' frame rates differ: run the study with slot_seconds")
        raise InputError("the footage has no frame rate: run the study with videos.fps")
    link = Link(
        units.read_rate(uplink, "--uplink"),
        study.slot_seconds,
        units.read_time(delay, "--delay"),
        units.read_share(delivery, "--delivery"),
        units.read_size(overhead, "--overhead"),
    )
    whole = isinstance(cameras, Integral) and not isinstance(cameras, bool)
    if cameras is not None and not (whole and 1 <= cameras <= MAX_CAMERAS):
        raise InputError(f"--cameras is a whole number from 1 to {MAX_CAMERAS:,}, not {cameras!r}")
    targets = read_targets(max_error, study.settings.tasks)
    if not targets and cameras is None:
        raise InputError(f"give --max-error TASK=E or --cameras N. {_ranges(study)}")

    stored = {task: read_stored_ways(task, study.data) for task in targets or study.settings.tasks}
    seconds, chosen = _compute(study, stored, compute), _videos(study, videos)
    ways = {task: read_ways(task, chosen, study.data) for task in stored}
    for way in [way for each in ways.values() for way in ways_of(each)]:
        sizes = np.concatenate([a["bytes"] for a in _arrays(stored, way).values()])
        sizes = way.sizes if np.isnan(sizes).all() else sizes[~np.isnan(sizes)].astype(float)
        way = replace(way, sizes=sizes, compute=seconds.get((way.task, way.mode), 0.0))
        ways[way.task][way.video][way.mode] = way

    answer = solve(Planner(ways, link), targets, cameras and int(cameras))
    checks, doubts = _replay(study, stored, answer)
    notes = [*answer.notes, *_remarks(study, stored, answer), *doubts]
    return Capacity(**vars(replace(answer, replay=checks, notes=notes)))


def read_targets(given: Mapping[str, Quantity] | None, tasks: Sequence[str]) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"max_error maps tasks to errors, as in {{{tasks[0]!r}: 20}}")
    for task in given or {}:
        if task not in tasks:
            raise InputError(f"there is no task {task!r}; choose from {', '.join(tasks)}")
    return {task: units.read_number(e, f"--max-error {task}") for task, e in (given or {}).items()}


def _ranges(study: Finished) -> str:
    parts = []
    for task in study.settings.tasks:
        ways = read_ways(task, data=study.data)[OVERALL]
        errors = np.concatenate([way.curve.error for way in ways.values()])
        example = "" if (half := halfway(ways)) is None else f"; try {task}={half:g}"
        low, high = map(number_text, (errors.min(), errors.max()))
        parts.append(f"The {task} error runs from {low} to {high}{example}.")
    return " ".join(parts)


def _videos(study: Finished, given: str | Sequence[str] | None) -> list[str]:
    given = study.settings.scheduler.videos if given is None else given
    names = [given] if isinstance(given, str) else list(given)
    if not names or len(set(names)) < len(names):
        raise InputError("--videos takes `each`, `all`, or videos' names, each of them once")
    return [video.name for video in study.videos] if names == ["each"] else names


def _compute(study: Finished, stored: _Stored, given: Compute) -> dict[tuple[str, str], float]:
    pairs = [(task, mode) for task, modes in stored.items() for mode in modes]
    if given == "measured":
        from pipeline.study.ways.camera_time import camera_seconds

        seconds = camera_seconds(study.settings)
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


def _arrays(stored: _Stored, way: MeasuredWay) -> dict[str, dict[str, np.ndarray]]:
    arrays = stored[way.task][way.mode].arrays
    return arrays if way.video == OVERALL else {way.video: arrays[way.video]}


def _replay(study: Finished, stored: _Stored, answer: Answer) -> tuple[list[Check], list[str]]:
    checks: list[Check] = []
    doubts = []
    for queue in answer.queues:
        footage = {way: held for way in queue.cameras if (held := _held_out(study, stored, way))}
        way = next(iter(queue.cameras))
        if len(footage) < len(queue.cameras):
            doubts.append(
                f"{way.task} is not replayed: it has too few pairs of frames before or within "
                "the held-out period."
            )
            continue
        checks += check(queue, answer.planner.link, footage, study.settings.seed)
        if all(np.isnan(arrays["bytes"]).all() for arrays in _arrays(stored, way).values()):
            doubts.append(
                "The replay uses mean sizes; `aoi upgrade` and a run store the real ones."
            )
    return checks, list(dict.fromkeys(doubts))


def _held_out(study: Finished, stored: _Stored, way: MeasuredWay) -> HeldOut | None:
    """The held-out frames of the way's videos, end to end."""
    settings, arrays, parts, sizes = study.settings, _arrays(stored, way), [], []
    for video in study.videos:
        if video.name in arrays:
            frames, first = len(frames_of(settings, video)), held_out(settings, video)
            parts.append(RecordedLosses.of({"": arrays[video.name]}, frames, first))
            own = np.full(frames, np.nan)
            own[: len(arrays[video.name]["bytes"])] = arrays[video.name]["bytes"]
            sizes.append(own[first:])
    losses, known = np.hstack([part.held_out[""] for part in parts]), np.concatenate(sizes)
    samples = np.sum([part.samples[""] for part in parts], axis=0)
    if settings.traffic.split != "time" and any("targets" in each for each in arrays.values()):
        return None
    if not samples.any() or np.isnan(losses).all():
        return None
    totals = np.sum([part.totals[""] for part in parts], axis=0)
    earlier = fill_ages(totals / np.where(samples, samples, np.nan))
    known = np.full(len(known), way.sizes.mean()) if np.isnan(known).all() else fill_ages(known)
    return HeldOut(losses, known, settings.stride, earlier, samples)


def _remarks(study: Finished, stored: _Stored, answer: Answer) -> Iterator[str]:
    for task in answer.unreachable:
        fresh = min((mode.fresh_error for mode in stored[task].values()), default=math.nan)
        if fresh > answer.targets[task]:
            yield f"Even at age 0 the {task} error is {number_text(fresh)}: it is the model's own."
    for queue in answer.queues if len(study.videos) > 1 else ():
        way = next(iter(queue.cameras))
        errors = {
            video: queue.error(way, answer.planner.link, curve.error)
            for video, curve in stored[way.task][way.mode].curves.items()
            if way.video == OVERALL != video and np.isfinite(curve.error).all()
        }
        worst = max(errors, key=errors.__getitem__, default=None)
        if worst and errors[worst] > answer.targets.get(way.task, math.inf):
            yield (
                f"These cameras see the mean of all videos. One like {worst} would have a "
                f"{way.task} error of {number_text(errors[worst])}; --videos each plans for that."
            )
    if unsent := [task for task in study.settings.tasks if task not in stored]:
        yield f"Not sent, for want of a target: {', '.join(unsent)}."
