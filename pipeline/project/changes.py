"""Overrides laid over a study's params.yaml, where `aoi run` lays them over the defaults.

The study is read as its choices of groups, with edits. Groups are chosen again as the overrides
say, the edits are merged back in, and the other overrides come last.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.project import compose
from pipeline.project.compose import compose_unresolved, is_group, key_of
from pipeline.project.migration import group_choices
from pipeline.project.portable import with_fresh_watch
from pipeline.settings.params import UNSET, setting_at

Tree = dict[str, Any]


def changed_params(params: Tree, conf: Path, overrides: Sequence[str]) -> Tree:
    """Apply the overrides. What follows from a setting changes too, as sweeps do with `tasks`."""
    overrides = [compose.as_group(override, conf) for override in overrides]
    named = {key_of(each): each for each in overrides if is_group(each, conf)}
    chosen = _chosen_groups(params, conf, "profile" in named)
    before = compose_unresolved(conf, list(chosen.values()))
    after = compose_unresolved(conf, list((chosen | named).values())) if named else before
    own = _with_interpolations(params, before)
    if params.get("paper_figures") is False:
        own["synthetic"] = before["synthetic"]
    _add_new_files(own, before, conf, overrides)
    old, new = group_choices(before, conf), group_choices(after, conf)
    for group in (group for group in old if group in named or old[group] != new.get(group)):
        _drop_edits(group.rpartition("@")[2], own, before, after, conf)
    tree = _merged(before, own, after)
    values = [each for each in overrides if not is_group(each, conf)]
    tree = compose_unresolved(conf, _repeatable(values, tree, after), start=tree)
    return with_fresh_watch(compose.without_unused_sweeps(compose.resolve(tree)), conf)


def _chosen_groups(params: Tree, conf: Path, is_new_profile: bool) -> dict[str, str]:
    """Give the overrides that pick the study's groups, less any that a new profile is to pick."""
    choices, usual = group_choices(params, conf), {}
    if is_new_profile:
        profile = [f"profile={choices['profile']}"] if "profile" in choices else []
        usual = group_choices(compose_unresolved(conf, profile), conf) | {"profile": ""}
    return {group: f"{group}={name}" for group, name in choices.items() if name != usual.get(group)}


def _with_interpolations(params: Tree, defaults: Tree) -> Tree:
    """Put back each `${...}` of conf/ that still gives the study's value."""

    def put_back(node: DictConfig, values: Tree, defaults: Tree) -> None:
        for name in values.keys() & defaults.keys():
            value, default = values[name], defaults[name]
            if isinstance(value, dict) and isinstance(default, dict):
                put_back(node[name], value, default)
            elif "${" in str(default):
                node[name] = default
                with suppress(OmegaConfBaseException):
                    if node[name] == value:
                        continue
                node[name] = compose.literal(value)

    config = OmegaConf.create(compose.literal(params))
    put_back(config, params, defaults | {"watch": None})
    tree: Any = OmegaConf.to_container(config)
    return tree


def _add_new_files(own: Tree, defaults: Tree, conf: Path, overrides: Sequence[str]) -> None:
    """Add each task, way or receiver that the overrides name, if params.yaml is older than it."""
    words = re.findall(r"\w+", " ".join(overrides))
    for section in (name for name in defaults if isinstance(defaults[name], dict)):
        for name in words:
            if name in defaults[section] and name in compose.choices_of(section, conf):
                own.setdefault(section, {}).setdefault(name, defaults[section][name])


def _drop_edits(place: str, own: Tree, before: Tree, after: Tree, conf: Path) -> None:
    """A group that is chosen anew keeps what all its choices share, and what it cannot lack."""
    parent, _, name = place.rpartition(".")
    edited, fresh = setting_at(own, place), setting_at(before, place)
    if edited is UNSET:
        return
    if isinstance(edited, dict):
        shared = setting_at(compose.read_yaml(compose.search_path(conf)[0] / "config.yaml"), place)
        kept = [key for key in edited if setting_at(after, f"{place}.{key}") == "???"]
        kept += [key for key in edited if shared is not UNSET and key in shared]
        fresh = fresh | {key: edited[key] for key in kept}
    (setting_at(own, parent) if parent else own)[name] = fresh


def _merged(before: Any, own: Any, after: Any) -> Any:
    """Take `after`, except where `own` differs from `before`."""
    if not all(isinstance(tree, dict) for tree in (before, own, after)):
        return after if own == before else own
    merged = {
        name: _merged(*(tree.get(name, UNSET) for tree in (before, own, after)))
        for name in own | after
    }
    return {name: value for name, value in merged.items() if value is not UNSET}


def _repeatable(overrides: Sequence[str], tree: Tree, defaults: Tree) -> list[str]:
    """Allow an override that the study already has, though Hydra adds or drops only once."""

    def is_dropped(key: str) -> bool:
        return setting_at(tree, key) is UNSET and setting_at(defaults, key) is not UNSET

    left = (each for each in overrides if not (each[0] == "~" and is_dropped(key_of(each))))
    return [re.sub(r"^\++", "++", each) for each in left]
