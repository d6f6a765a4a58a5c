"""Whether results belong to the present settings and inputs, and all to one run.

The installed code does not count, so that a study stays finished when a later release arrives.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pipeline.disk import read_json, sha256
from pipeline.errors import InputError
from pipeline.imports import PACKAGES
from pipeline.models.catalogue import ADAPTED
from pipeline.settings.labels import BOXES_FROM_FILES, MASKS_FROM_FILES
from pipeline.settings.params import UNSET, read_params, setting_at
from pipeline.settings.schema import ROLES, Settings
from pipeline.sources.recording import some
from pipeline.study import watched
from pipeline.study.lock import LOCK, Hashed, StageRun, read_lock
from pipeline.study.outputs import DATA
from pipeline.study.videos import is_footage_as_fetched
from pipeline.study.watched import Params, ways_named

log = logging.getLogger(__name__)

# The setting that lists the parts of each stage that has several.
_PARTS = {"curve": "tasks", "evaluate": "measured", "evaluate-synthetic": "synthetic"}
_INSTALLED = tuple(f"{package}/" for package in PACKAGES)
_DEFAULT_WAYS = ("feature", "output")  # of a task that lists none


def check_current(*results: Path, allow_earlier: bool = False) -> None:
    """Refuse these files of the working directory if anything that they rest on has changed.

    With `allow_earlier`, the whole results of an earlier run get only a warning.
    """
    params, stages = read_params(), read_lock()
    if not stages:
        log.warning("%s has no %s to show which settings its results are of", Path.cwd(), LOCK)
        return
    stages = [stage for stage in stages if _is_in_pipeline(stage.name, params)]
    used = _stages_behind(results, stages)
    changes = list(_changed_settings(used or stages, params))
    mixed: list[str] = []
    # A run that a sweep kept is a record of its day, and has only some of the files.
    if Path(".dvc").is_dir():
        inputs, mixed = _changed_files(used, params)
        changes += [f"{name} has changed" for name in inputs]
    causes = [some(list(dict.fromkeys(changes)))] if changes else []
    if not used:
        causes.append("the run that made them did not finish")
    elif mixed:
        causes.append(f"a run did not finish, or data/ was edited: {some(mixed)} must run again")
    if not causes:
        return
    message = f"the results in {Path.cwd()} are out of date: {'; '.join(causes)}"
    if not allow_earlier or mixed or not used:
        raise InputError(f"{message}. `aoi repro` brings them up to date")
    log.warning("%s", message)


def _is_in_pipeline(stage: str, params: Params) -> bool:
    """Leave out dropped stages, and those that only watch files and so name every setting."""
    kind, _, part = stage.partition("@")
    if kind in _PARTS:
        return part in (params.get(_PARTS[kind]) or ())
    return kind not in ("link", "watch-own", "watch-code")


def _stages_behind(results: Sequence[Path], stages: Sequence[StageRun]) -> list[StageRun]:
    """List the stages that wrote the results and all before them, or none if one is unknown."""
    writers = {out.path: stage for stage in stages for out in stage.outs}

    def writers_of(path: Path) -> list[StageRun]:
        return [
            s for out, s in writers.items() if path in (out, *out.parents) or out in path.parents
        ]

    if not all(map(writers_of, results)):
        return []
    pending, names = list(results), set()
    while pending:
        for stage in writers_of(pending.pop()):
            if stage.name not in names:
                names.add(stage.name)
                pending += [dep.path for dep in stage.deps]
    return [stage for stage in stages if stage.name in names]


def _changed_settings(stages: Sequence[StageRun], params: Params) -> Iterator[str]:
    unused = tuple(f"{name}." for name in _unused_settings(params))
    for stage in stages:
        for key, recorded in stage.params.items():
            for name, then, now in _differences(key, recorded, setting_at(params, key)):
                if not f"{name}.".startswith(unused):
                    yield f"{name}={_text(now)} is not that of the results ({_text(then)})"


def _unused_settings(params: Params) -> Iterator[str]:
    """Name the settings that this study never reads, though its stages list whole sections."""
    yield from ("watch", "mirrors")
    tasks = {name: params.get("task", {}).get(name, {}) for name in params.get("tasks", ())}
    chosen = {
        "task": tasks.keys(),
        "send": {way for task in tasks.values() for way in ways_named(task) or _DEFAULT_WAYS},
        "receiver": {str(task.get("receiver")) for task in tasks.values()},
    }
    for section, names in chosen.items():
        yield from (f"{section}.{name}" for name in params.get(section, {}).keys() - names)
    if setting_at(params, "detector._target_") != ADAPTED:
        yield "adapt"
    for role, from_files in zip(ROLES, (MASKS_FROM_FILES, BOXES_FROM_FILES), strict=True):
        is_model = setting_at(params, f"{role}._target_") != from_files
        if is_model and setting_at(params, f"watch.{role}.needed") is False:
            yield role


def _differences(name: str, then: Any, now: Any) -> Iterator[tuple[str, Any, Any]]:
    if not (isinstance(then, dict) and isinstance(now, dict)):
        if then != now:
            yield name, then, now
        return
    for key in then | now:
        yield from _differences(f"{name}.{key}", then.get(key, UNSET), now.get(key, UNSET))


def _text(value: Any) -> str:
    if value is UNSET:
        return "unset"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _changed_files(stages: Sequence[StageRun], params: Params) -> tuple[list[str], list[str]]:
    """Name the user's files that have changed, and the stages whose files in data/ have."""
    has_changed = cache(Hashed.has_changed)
    inputs: list[str] = []
    mixed: list[str] = []
    for stage in stages:
        files = [file for file in (*stage.deps, *stage.outs) if file.path.parts[0] not in PACKAGES]
        changed = [file.path for file in files if has_changed(file)]
        inputs += [str(path) for path in changed if DATA not in path.parents]
        if any(DATA in path.parents for path in changed):
            mixed.append(stage.name)
        for path in (file.path for file in files if file.path.parent == watched.CODE_DIGESTS):
            if path.exists() and path not in changed:
                inputs += _changed_unseen_files(path, params)
    return inputs, mixed


def _changed_unseen_files(record: Path, params: Params) -> list[str]:
    """Name the changed files of a record in data/.watch, and new ones among its inputs."""
    if record.name in watched.without_inputs(params):
        return []
    then = {n: digest for n, digest in read_json(record).items() if not n.startswith(_INSTALLED)}
    now = {name: sha256(Path(name)) for name in then if Path(name).is_file()}
    now |= watched.input_digests(params, record.name)
    same = set(then.values()) & set(now.values())

    def has_changed(name: str) -> bool:
        if name.startswith("../") and (name in then) != (name in now):
            # Once the study has moved, a file outside it has another path, or is out of reach.
            return not name.endswith(".py") and (then | now)[name] not in same
        return then.get(name) != now.get(name)

    changed = list(filter(has_changed, then | now))
    # A copy of the footage has other times, so its content decides.
    if changed == [watched.STAMP] and record.name == "fetch-videos":
        return [] if is_footage_as_fetched(Settings.parse(params)) else changed
    return changed
