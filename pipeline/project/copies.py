"""Giving a clone, or an experiment's temporary copy, the files that git does not bring."""

import os
import shutil
from pathlib import Path

from pipeline.disk import read_json, write_text
from pipeline.project.folder import link_packages
from pipeline.project.portable import watched_paths
from pipeline.settings.params import read_params
from pipeline.study.watched import OWN_DIGESTS

# Neither git nor DVC stores it, so a copy lacks it and runs the `link` stage.
LINKED = Path("data/.linked")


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
    """Git may have brought part of a folder. DVC sees linked files in it, but no linked folder."""
    original, copy = Path(original), Path(copy)
    if copy.is_symlink() and not copy.exists():
        copy.unlink()
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.symlink_to(original)
    elif copy.is_dir() and not copy.samefile(original):
        shutil.copytree(original, copy, copy_function=_link, dirs_exist_ok=True)
