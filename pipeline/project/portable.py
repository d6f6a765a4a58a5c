"""Keeping the paths of one machine out of params.yaml and dvc.lock, which are committed."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.project.compose import leaves, literal, resolve
from pipeline.project.defaults import read_yaml, search_path
from pipeline.study.watched import unseen_code

log = logging.getLogger(__name__)

# What `watch` names where there is nothing of the user's to watch.
_BUILT_IN = "pipeline/"
# A model's other options are part of its fingerprint, so they stay as typed.
_PLACE = re.compile(
    r"\+*(cache|.*\.weights|(?!segmenter|detector).*\.(path|footage))|detector\.path"
)


def relative_paths(overrides: Sequence[str]) -> list[str]:
    """With each path inside this folder written from it."""
    return [_relative(*override.partition("=")) for override in overrides]


def _relative(key: str, equals: str, value: str) -> str:
    path = Path(os.path.expanduser(value))  # noqa: PTH111, as pathlib raises for an unknown user
    if _PLACE.fullmatch(key) and path.is_absolute():
        # The shell's name for the folder may go through a link.
        for folder in reversed(path.parents):
            if folder.resolve() == Path.cwd():
                return f"{key}={path.relative_to(folder)}"
    return key + equals + value


def mention_outside_paths(params: dict[str, Any]) -> None:
    outside = {
        value: name
        for name, value in sorted(leaves(params), key=lambda leaf: not _is_derived(leaf[0]))
        if isinstance(value, str) and value.startswith("/")
        if _is_derived(name) or _PLACE.fullmatch(name)
    }
    if outside:
        log.info(
            "params.yaml names a place on this machine (%s). Before you share the study, link "
            "it into this folder and name the link; see docs/sharing.md.",
            ", ".join(f"{name}={value}" for value, name in outside.items()),
        )


def missing_inputs(params: dict[str, Any]) -> list[str]:
    """The author's own files that DVC watches, and this machine lacks."""
    return sorted({path for path in watched_paths(params["watch"]) if not Path(path).exists()})


def own_code(params: dict[str, Any]) -> list[str]:
    """The plug-ins in this folder, with the files that they read."""
    files = [path for name, path in leaves(params["watch"]) if name.endswith(".code")]
    if "own" in params["watch"]:
        files += [os.path.relpath(file) for found in unseen_code(params).values() for file in found]
    return sorted({file for file in files if not file.startswith((_BUILT_IN, "/", "../"))})


def with_fresh_watch(params: dict[str, Any], conf: Path) -> dict[str, Any]:
    """`watch` follows edits to params.yaml and this machine's plug-ins. Absent inputs stay."""
    template = read_yaml(search_path(conf)[0] / "config.yaml").get("watch", {})
    old, new = params.get("watch", {}), resolve(literal(params) | {"watch": template})["watch"]
    absent = {path for path in watched_paths(old) if not Path(path).exists()}

    def choose(old: Any, new: Any) -> Any:
        if isinstance(old, dict) and isinstance(new, dict):
            return {name: choose(old.get(name), value) for name, value in new.items()}
        is_absent = isinstance(old, str) and old in absent and not old.startswith(_BUILT_IN)
        return old if is_absent and str(new).startswith(_BUILT_IN) else new

    watch = choose(old, new)
    if watch.get("videos") in absent and "elsewhere" in old:
        watch["elsewhere"] = old["elsewhere"]
    if absent and "own" in old:
        watch["own"] = old["own"]
    return params | {"watch": watch}


def watched_paths(watch: dict[str, Any]) -> Iterator[str]:
    for name, value in leaves(watch):
        if isinstance(value, str) and not name.endswith((".reads", ".digests")):
            yield value


def _is_derived(name: str) -> bool:
    return name.startswith("watch.")
