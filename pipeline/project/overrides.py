"""From a command's overrides, and those that `aoi run --keep` saved, to the folder's params."""

import logging
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.project import template
from pipeline.project.changes import changed_params
from pipeline.project.compose import compose_params, compose_unresolved, key_of, read_yaml
from pipeline.project.folder import check_folder
from pipeline.project.portable import relative_paths, with_fresh_watch
from pipeline.settings.params import MACHINE_SETTINGS, UNSET, read_params, setting_at
from pipeline.study.validation import validate

log = logging.getLogger(__name__)

CONF = Path("conf")
KEPT = Path("conf/kept.yaml")


def compose_here(overrides: Sequence[str]) -> dict[str, Any]:
    check_folder()
    overrides = relative_paths(overrides)
    if not template.is_outdated(Path()) or template.holds_only_overrides(CONF):
        return compose_params(CONF, overrides)
    # This folder has a copy of its own release's defaults.
    try:
        params = compose_params(CONF, overrides)
    except InputError as error:
        if _knows(CONF) and not _knows(CONF, overrides) and _knows(template.DEFAULTS, overrides):
            raise _needs_upgrade(str(error)) from None
        raise
    for name in (_section(override) for override in overrides if override.startswith("+")):
        if name in compose_unresolved(template.DEFAULTS).keys() - compose_unresolved(CONF).keys():
            raise _needs_upgrade(f"this folder's conf/ and dvc.yaml have no {name}")
    return params


def change_here(params: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Give the params of an experiment, checked so that a mistake is not queued."""
    try:
        changed = changed_params(params, CONF, relative_paths(overrides))
    except InputError as error:
        if template.is_outdated(Path()) and _knows(template.DEFAULTS, overrides):
            raise _needs_upgrade(str(error)) from None
        raise
    check_dvc_yaml(changed)
    validate(changed)
    return changed


def compose_for_machine(params: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Give the sections of `params` that the overrides change. Only the machine's may change."""
    for override in overrides:
        if _section(override) not in MACHINE_SETTINGS:
            raise InputError(
                f"{override}: `aoi repro` takes only {', '.join(MACHINE_SETTINGS)}, which change "
                "no result. For the rest, edit params.yaml or use `aoi run`"
            )
    changed = changed_params(params, CONF, overrides) if overrides else {}
    return {name: changed.get(name) for name in map(_section, overrides)}


def check_dvc_yaml(params: dict[str, Any]) -> None:
    """Refuse a setting that the stages would obey, and an earlier dvc.yaml would not watch."""
    if not (template.is_outdated(Path()) and template.holds_only_overrides(CONF)):
        return
    files = template.installed_template(), template.given_template(Path())
    now, then = (_listed_settings(each["dvc.yaml"]) for each in files)
    then.add(("fetch-videos", "slot_seconds"))  # The labels stage refuses just a change of it.
    names = sorted({name for _, name in now - then if setting_at(params, name) is not UNSET})
    defaults = compose_params(template.DEFAULTS) if names else {}
    for name in names:
        if setting_at(params, name) != setting_at(defaults, name):
            raise _needs_upgrade(f"this folder's dvc.yaml does not watch the setting {name}")


def _listed_settings(dvc_yaml: str) -> set[tuple[str, str]]:
    stages = YAML(typ="safe").load(dvc_yaml)["stages"].items()
    return {(s, name) for s, stage in stages for name in stage.get("do", stage).get("params", ())}


def check_watch(params: dict[str, Any]) -> None:
    """Refuse a `watch` that is out of date. Plain DVC has read it, so a stage cannot mend it."""
    is_experiment = "DVC_EXP_BASELINE_REV" in os.environ  # which has just derived it
    if is_experiment or template.is_outdated(Path()):
        return
    written, fresh = params["watch"], with_fresh_watch(params, CONF)["watch"]
    # A plug-in may first open a file in mid-run, which is no reason to stop.
    if fresh.pop("own")["stage"] and not written["own"]["stage"]:
        log.warning("plain DVC does not watch all of your own files until `aoi repro` has run")
    if stale := [name for name in fresh if fresh[name] != written.get(name)]:
        raise InputError(
            f"watch.{stale[0]} in params.yaml no longer follows from the other settings, so DVC "
            "would watch the wrong files. `aoi repro` derives it anew, and runs the study"
        )


def _knows(conf: Path, overrides: Sequence[str] = ()) -> bool:
    """Tell whether `conf` has every setting that the overrides name, whatever their values."""
    with suppress(InputError):
        return bool(compose_unresolved(conf, overrides))
    return False


def _needs_upgrade(cause: str) -> InputError:
    return InputError(
        f"{cause}. An earlier release made this folder: `aoi upgrade` adds what it lacks, and "
        "keeps your edits and results"
    )


def _section(override: str) -> str:
    return key_of(override).partition(".")[0]


def still_kept(overrides: Sequence[str]) -> list[str]:
    """List the kept overrides that these do not replace. `videos=ngsim` replaces `videos.*`."""
    content = read_yaml(KEPT) if KEPT.exists() else {"overrides": []}
    kept = content.get("overrides") or []
    is_list = isinstance(kept, list) and all(isinstance(each, str) for each in kept)
    if content.keys() != {"overrides"} or not is_list:
        raise InputError(f"{KEPT} has to hold just `overrides:`, with a list of KEY=VALUE")
    replaced = tuple(f"{key_of(each)}." for each in overrides if each not in kept)
    return [
        each
        for each in kept
        if each not in overrides and not f"{key_of(each)}.".startswith(replaced)
    ]


def keep_overrides(overrides: Sequence[str]) -> None:
    kept = [*still_kept(overrides), *relative_paths(overrides)]
    with atomic_write(KEPT) as file:
        file.write(b"# Written by `aoi run --keep`. Every `aoi run` begins with these.\n")
        YAML().dump({"overrides": kept}, file)


def warn_of_leaving_footage(params: dict[str, Any], overrides: Sequence[str]) -> None:
    """Warn if a forgotten override is about to swap the last run's footage for the demo."""
    is_asked_for = "profile=demo" in overrides or "videos" in map(key_of, overrides)
    if is_asked_for or setting_at(params, "videos.source") != "generated":
        return
    with suppress(InputError, KeyError, TypeError):  # params.yaml is about to be written anew.
        last = read_params()
        if (source := last["videos"]["source"]) in ("local", "ngsim"):
            again = [f"profile={last['profile']}"] if last["profile"] != params["profile"] else []
            again += [f"videos={source}"]
            again += [f"videos.path={last['videos']['path']}"] if source == "local" else []
            log.warning(
                "this run leaves your footage for the generated demo, as `aoi run` starts from "
                "the defaults. To stay with it, give `%s` again, with --keep to have it remembered",
                shlex.join(again),
            )
