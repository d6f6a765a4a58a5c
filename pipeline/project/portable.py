"""Keeping a study runnable in a copy: no path of one machine is committed, and links are remade."""

import logging
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.disk import read_json, write_text
from pipeline.project.compose import leaves, literal, read_yaml, resolve, search_path
from pipeline.project.folder import link_packages
from pipeline.settings.params import read_params
from pipeline.study.watched import OWN_DIGESTS, unseen_code

log = logging.getLogger(__name__)

# What `watch` names where there is nothing of the user's to watch.
_BUILT_IN = "pipeline/"
# A model's other options are part of its fingerprint, so they stay as typed.
_PLACE = re.compile(
    r"\+*(cache|labels\.masks|.*\.weights|(?!segmenter|detector).*\.(path|footage))|detector\.path"
)
# Neither git nor DVC stores it, so a copy lacks it and runs the `link` stage.
LINKED = Path("data/.linked")


def relative_paths(overrides: Sequence[str]) -> list[str]:
    """Make each path that lies inside this folder relative to it."""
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
    given = [leaf for leaf in leaves(params | {"watch": {}}) if _PLACE.fullmatch(leaf[0])]
    # Of the names for one path, a setting's comes last, and so replaces that of `watch`.
    named = [*leaves(params["watch"], "watch."), *given]
    outside = {path: name for name, path in named if str(path).startswith("/")}
    if outside:
        log.info(
            "params.yaml names a place on this machine (%s). Before you share the study, link "
            "it into this folder and name the link; see docs/sharing.md.",
            ", ".join(f"{name}={value}" for value, name in outside.items()),
        )


def missing_inputs(params: dict[str, Any]) -> list[str]:
    """List the author's own files that DVC watches and this machine lacks."""
    return sorted({path for path in watched_paths(params["watch"]) if not Path(path).exists()})


def own_code(params: dict[str, Any]) -> list[str]:
    """List the plug-ins in this folder, with the files that they read."""
    files = [path for name, path in leaves(params["watch"]) if name.endswith(".code")]
    if "own" in params["watch"]:
        files += [os.path.relpath(file) for found in unseen_code(params).values() for file in found]
    return sorted({file for file in files if not file.startswith((_BUILT_IN, "/", "../"))})


def with_fresh_watch(params: dict[str, Any], conf: Path) -> dict[str, Any]:
    """Derive `watch` from the other settings, keeping the inputs that this machine lacks."""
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


def link_code(folder: Path) -> None:
    link_packages(folder)
    write_text(folder / LINKED, "This folder is linked to the installed code.\n")


def complete_copy() -> None:
    """Give a clone, or an experiment's temporary copy, the files that git does not bring."""
    link_code(Path())
    # DVC names the study itself to the stages of an experiment.
    study = Path(os.environ.get("DVC_ROOT", ".")).resolve()
    if study != Path.cwd():
        names = list(watched_paths(read_params()["watch"]))
        if (study / OWN_DIGESTS).exists():
            names += [name for files in read_json(study / OWN_DIGESTS).values() for name in files]
        for path in map(Path, names):
            is_inside = not path.is_absolute() and ".." not in path.parts
            if is_inside and path.parts[:1] not in ((), ("pipeline",)) and (study / path).exists():
                _link(study / path, path)


def _link(original: str | Path, copy: str | Path) -> None:
    """Link what git did not bring, file by file in a folder: DVC enters no linked subfolder."""
    original, copy = Path(original), Path(copy)
    if copy.is_symlink() and not copy.exists():
        copy.unlink()
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.symlink_to(original)
    elif copy.is_dir() and not copy.samefile(original):
        shutil.copytree(original, copy, copy_function=_link, dirs_exist_ok=True)
