"""The overrides that `aoi run --keep` saved, with which every later `aoi run` begins."""

import logging
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.project.compose import key_of
from pipeline.project.defaults import read_yaml
from pipeline.project.portable import relative_paths
from pipeline.settings.params import read_params, setting_at

log = logging.getLogger(__name__)

KEPT = Path("conf/kept.yaml")


def still_kept(overrides: Sequence[str]) -> list[str]:
    """The kept overrides that these do not replace. `videos=ngsim` replaces `videos.path` too."""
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
    """Overrides are not remembered, so a forgotten one would swap the footage for the demo."""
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
