"""Bringing a pipeline folder up to the installed release: all of it, or nothing."""

import re
import shutil
import subprocess
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pipeline.disk import write_text
from pipeline.errors import InputError
from pipeline.project import template
from pipeline.project.folder import keep_links_out_of_git, link_packages
from pipeline.project.migration import carry_edits, carry_lock, carry_params, keep_detector
from pipeline.project.overrides import CONF
from pipeline.settings.params import PARAMS, read_params, write_params
from pipeline.study.validation import validate

BACKUPS = Path(".aoi/backups")
MERGE_SUFFIX = ".merge"
_CONFLICT = re.compile(r"^<{7} .*?^>{7} [^\n]*\n?|^(?:<{7}|\|{7}|={7}|>{7})[^\n]*", re.M | re.S)


@dataclass
class Upgrade:
    texts: dict[str, str | None] = field(default_factory=dict)  # None removes the file
    actions: dict[str, str] = field(default_factory=dict)
    conflicts: dict[str, str] = field(default_factory=dict)  # the text, with markers
    params: dict[str, Any] | None = None


def plan_upgrade() -> Upgrade:
    """Work out the upgrade of the working directory, and write nothing."""
    given, release = template.given_template(Path()), template.installed_template()
    upgrade = Upgrade()
    for name in sorted(given.keys() | release.keys()):
        if given.get(name) != release.get(name):
            _plan_file(upgrade, name, given.get(name), release.get(name))
    if not upgrade.conflicts:
        upgrade.params = _new_params(upgrade)
    return upgrade


def write_conflicts(upgrade: Upgrade) -> None:
    """Write each conflict beside its file. An earlier one may be half settled, and stays."""
    for name, text in upgrade.conflicts.items():
        if not Path(name + MERGE_SUFFIX).exists():
            write_text(Path(name + MERGE_SUFFIX), text)


def apply_upgrade(upgrade: Upgrade) -> Path:
    """Write the upgrade, and return the folder that keeps the files as they were."""
    backup = next(path for n in count(1) if not (path := BACKUPS / str(n)).exists())
    write_text(BACKUPS / ".gitignore", "*\n")
    merges = [name + MERGE_SUFFIX for name in upgrade.actions]
    for name in [*upgrade.texts, *merges, PARAMS.name, "dvc.lock", str(template.RECORD)]:
        if Path(name).is_file():
            (backup / name).parent.mkdir(parents=True, exist_ok=True)
            # DVC would take a second dvc.yaml for a second pipeline.
            shutil.copyfile(name, backup / f"{name}.old")
    # The stages read the new params.yaml under the old dvc.yaml too, so a kill here harms nothing.
    if upgrade.params:
        carry_lock(read_params(), upgrade.params)
        write_params(upgrade.params)
    for name, text in upgrade.texts.items():
        if text is None:
            Path(name).unlink()
        else:
            write_text(Path(name), text)
    link_packages(Path())
    keep_links_out_of_git(Path())
    template.record_template(template.installed_template(), Path())
    for name in merges:
        Path(name).unlink(missing_ok=True)
    return backup


def _plan_file(upgrade: Upgrade, name: str, given: str | None, release: str | None) -> None:
    yours = template.read_text(Path(name)) if Path(name).exists() else None
    is_setting = name.startswith("conf/") and name.endswith(".yaml")
    if yours == release:
        return
    if yours == given:
        upgrade.texts[name] = release
        if release:
            upgrade.actions[name] = "updated" if yours else "added"
    elif yours is None:
        if release:
            upgrade.actions[name] = "left out, as you removed it"
    elif is_setting and given and not template.holds_only_overrides(CONF):
        _check_yaml(name, yours)
        default = template.read_files(template.DEFAULTS.parent, name).get(name, "")
        upgrade.texts[name] = carry_edits(name, given, yours, release or default)
        upgrade.actions[name] = "now holds only your edits" if release else "kept, with your edits"
    elif release is None:
        upgrade.actions[name] = "kept with your edits, though the release has dropped it"
    else:
        text, action = merge(given or "", yours, release), "merged with your edits"
        resolved = Path(name + MERGE_SUFFIX)
        if conflicts(text) and resolved.exists():
            text, action = template.read_text(resolved), f"taken from {resolved}"
        if conflicts(text):
            upgrade.conflicts[name] = text
            return
        if name.endswith(".yaml"):
            _check_yaml(f"{name}, {action},", text)
        upgrade.texts[name], upgrade.actions[name] = text, action


def _check_yaml(subject: str, text: str) -> None:
    try:
        YAML(typ="safe").load(text)
    except YAMLError as error:
        raise InputError(f"{subject} is not valid YAML; nothing was changed\n{error}") from None


def _new_params(upgrade: Upgrade) -> dict[str, Any] | None:
    if not (upgrade.texts and PARAMS.exists()):
        return None
    params = read_params()
    if config := upgrade.texts.get("conf/config.yaml"):
        upgrade.texts["conf/config.yaml"] = keep_detector(params, config)
    files = template.read_files(Path(), str(CONF), pattern="*.yaml") | upgrade.texts
    with template.conf_of({name: text for name, text in files.items() if text is not None}) as conf:
        try:
            carried = carry_params(params, CONF, conf)
            validate(carried)
        except InputError as error:
            cause = str(error).replace(str(conf), str(CONF))
            raise InputError(
                f"nothing was changed, as the upgrade would not run: {cause}"
            ) from None
    return carried


def merge(ancestor: str, yours: str, release: str, cautious: bool = False) -> str:
    """Give git's three-way merge, with marked conflicts. Git is `cautious` of near changes."""
    if not shutil.which("git"):
        raise InputError("merging your edits with this release needs git; install it")
    texts = {"yours": yours, "before": ancestor, "this release": release}
    with TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text.removesuffix("\n") + "\n", encoding="utf-8")
        command = ["git", "merge-file", "--stdout", "--diff3", *texts]
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    if not 0 <= done.returncode < 128:  # the number of conflicts
        raise InputError(f"`git merge-file` failed: {done.stderr.strip()}")
    return done.stdout


def conflicts(text: str) -> list[str]:
    return _CONFLICT.findall(text)
