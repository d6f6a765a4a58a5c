"""The ways of sending that a study's tasks list, and why a model may not support one."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pipeline.errors import InputError
from pipeline.sending.round_trip import NOT_FLOATS
from pipeline.sending.spec import FLOATS, OUTPUT, WaySpec
from pipeline.settings.schema import NAME, Settings
from pipeline.study.specs import model_spec, task_specs
from pipeline.tasks.spec import TaskSpec

MAX_WAYS = 32  # for a task
Configs = Mapping[str, Mapping[str, Any]]


def _stored_ways(precision: str) -> Configs:
    return {"feature": {"_target_": FLOATS, "precision": precision}, "output": {"_target_": OUTPUT}}


def default_way(settings: Settings, task: TaskSpec) -> WaySpec:
    """Give the way of data/curves.csv, which is measured whether or not the task lists it."""
    name = task.kind.default_way()
    return WaySpec.from_config(name, _stored_ways(settings.feature.precision)[name])


def listed_ways(task: TaskSpec, configs: Configs, precision: str) -> list[WaySpec]:
    # A folder of an earlier release has no conf/send/.
    known, setting = {**_stored_ways(precision), **configs}, f"task.{task.name}.send"
    if len(task.send) > MAX_WAYS:
        raise InputError(f"{setting} lists {len(task.send)} ways, over the limit of {MAX_WAYS}")
    for name in task.send:
        if not re.fullmatch(NAME, name):
            raise InputError(f"{setting}: {name!r} is not up to 40 of a to z, 0 to 9 and _")
        if name not in known:
            raise InputError(
                f"{setting}: there is no way {name!r}; choose from {', '.join(known)}, "
                f"or describe your own in conf/send/{name}.yaml"
            )
        if task.send.count(name) > 1:
            raise InputError(f"{setting}: {name} appears twice")
    return [WaySpec.from_config(name, known[name]) for name in task.send]


def ways_of(settings: Settings, task: TaskSpec) -> list[WaySpec]:
    return listed_ways(task, settings.send, settings.feature.precision)


def extracted_ways(
    tasks: Iterable[TaskSpec], configs: Configs, precision: str
) -> dict[str, tuple[WaySpec, ...]]:
    """List the ways after which a model has to run, for `masks` and for `boxes`."""
    found: dict[str, dict[str, WaySpec]] = {"masks": {}, "boxes": {}}
    for task in tasks:
        for way in listed_ways(task, configs, precision):
            if way.sends != "output" and not way.is_stored(precision):
                found[task.kind.needs][way.name] = way
    return {kind: tuple(map(ways.__getitem__, sorted(ways))) for kind, ways in found.items()}


def check_ways(settings: Settings) -> None:
    for task in task_specs(settings):
        if task.send != (task.kind.default_way(),) and "ways" not in settings.watch:
            raise InputError("this folder's dvc.yaml knows one way of sending; run `aoi upgrade`")
        for way in ways_of(settings, task):
            if reason := _obstacle(settings, task, way):
                raise InputError(f"task.{task.name}.send: {way.name} cannot be used: {reason}")


def _obstacle(settings: Settings, task: TaskSpec, way: WaySpec) -> str | None:
    role, needs_floats = task.role, way.build().needs_floats
    is_stored = way.is_stored(settings.feature.precision)
    if way.sends == "feature" and role == "detector":
        return "a detector is not split in two, so it has no feature. Its boxes are `output`"
    if settings.videos.source == "published" and way.name != task.kind.default_way():
        return "it needs videos, and profile=published has none"
    if way.sends == "output" or is_stored:
        return None
    if settings.masks_are_labels if role == "segmenter" else settings.box_files:
        return f"{role}=labels reads files, and has no model to run on what arrives. Send `output`"
    model = model_spec(settings, role)
    if way.sends == "feature":
        return NOT_FLOATS if needs_floats and not model.may_send_floats else None
    if way.has_memory:
        return None  # The receiver's models learn from the frames that the stream carries.
    for each in (role, "segmenter") if role == "detector" and model.uses_attention else (role,):
        if model_spec(settings, each).is_stateful:
            other = "segmenter=sam2" if each == "segmenter" else "detector=detr"
            return (
                f"this {each} learns from the frames before, as a background model does, and a "
                f"receiver that gets few frames cannot run it. Send `output` or `h264_36`, or use "
                f"{other}"
            )
    return None
