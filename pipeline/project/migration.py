"""Carrying a study's params.yaml, and its edits to conf/, over to this release."""

from contextlib import suppress
from copy import deepcopy
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, CommentedMap, YAMLError

from pipeline.disk import atomic_write
from pipeline.project import compose
from pipeline.settings.params import PARAMS, setting_at
from pipeline.study.lock import LOCK

_SWEEPS = ("measured", "synthetic")
_FIRST_RECIPE = {"steps": 1500, "augmentation": "basic", "rounds": 1, "precision": "fp32"}


def carry_params(params: dict[str, Any], old_conf: Path, new_conf: Path) -> dict[str, Any]:
    """Keep every value of the study, add the settings that it lacks, and derive `watch` anew."""
    choices = group_choices(params, old_conf).items()
    new = compose.compose_unresolved(new_conf, [f"{group}={name}" for group, name in choices])
    # A sweep is missing because the user dropped it.
    carried = _fill_in(compose.literal(params), new | dict.fromkeys(_SWEEPS))
    return compose.resolve(carried | {"watch": new["watch"]})


def carry_lock(old: dict[str, Any], new: dict[str, Any]) -> None:
    """Enter the new settings in dvc.lock, as their defaults are what made its results."""
    yaml = YAML()
    # The next run writes a missing or damaged one anew.
    with suppress(FileNotFoundError, YAMLError, KeyError, TypeError):
        lock = yaml.load(LOCK)
        for stage in lock["stages"].values():
            recorded = stage.get("params", {}).get(PARAMS.name, {})
            for name in recorded:
                if not name.startswith("watch.") and recorded[name] == setting_at(old, name):
                    recorded[name] = deepcopy(setting_at(new, name))
        with atomic_write(LOCK) as file:
            yaml.dump(lock, file)


def keep_detector(params: dict[str, Any], config: str) -> str:
    """Pin the first recipe in `params` and in config.yaml, if it trained the study's detector."""
    is_adapted = str(params.get("detector", {}).get("_target_")).endswith(".AdaptedDetector")
    if not is_adapted or "augmentation" in params.get("adapt", {}):
        return config
    own = YAML().load(config)
    for values in params, own:
        _fill_in(values, {"adapt": dict(_FIRST_RECIPE)})
    return _dumped(own)


def carry_edits(name: str, given: str, yours: str, release: str) -> str:
    """Bring an edited copy of a default up to date. Of config.yaml, only the edits remain."""
    old, own, new = (YAML().load(text) or CommentedMap() for text in (given, yours, release))
    if name != "conf/config.yaml":
        return _dumped(_fill_in(own, _without(new, old, any_value=True)))
    for entry in own.pop("defaults", []):
        if entry not in old["defaults"]:
            _choose(entry, old["defaults"], new["defaults"])
    own.pop("watch", None)
    own.ca.comment = None
    edits = _without(own, old)
    return _dumped(new) + (_dumped(edits) if edits else "")


def _dumped(tree: Any) -> str:
    yaml, text = YAML(), StringIO()
    yaml.indent(sequence=4, offset=2)
    yaml.dump(tree, text)
    return text.getvalue()


def _choose(entry: Any, old: list[Any], new: list[Any]) -> None:
    """Put an entry that the user added or changed into the new defaults list."""
    group = next(iter(entry)) if isinstance(entry, dict) else None
    was, now = ([e for e in each if isinstance(e, dict) and group in e] for each in (old, new))
    if now:
        now[0].update(entry)
    elif was:
        new.append({f"override {group}": entry[group]})
    else:
        new.insert(new.index("_self_"), entry)


def _fill_in(values: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Add the missing values. A class of the user's own takes no option of a built-in one."""
    if values.get("_target_") == new.get("_target_", values.get("_target_")):
        for name, value in new.items():
            if isinstance(values.setdefault(name, value), dict) and isinstance(value, dict):
                _fill_in(values[name], value)
    return values


def _without(values: dict[str, Any], old: dict[str, Any], any_value: bool = False) -> Any:
    for name in values.keys() & old.keys():
        if isinstance(values[name], dict) and isinstance(old[name], dict):
            if not _without(values[name], old[name], any_value):
                del values[name]
        elif any_value or values[name] == old[name]:
            del values[name]
    return values


def group_choices(params: dict[str, Any], conf: Path) -> dict[str, str]:
    """Find each group's choice that is most like the study's settings."""
    choices = {}
    for group in compose.groups_of(conf):
        folder, _, place = group.partition("@")
        files = compose.choices_of(folder, conf)
        values = setting_at(params, place or folder)
        if isinstance(values, str) and values in files:
            choices[group] = values
        elif isinstance(values, dict) and files:
            choices[group] = max(files, key=lambda name: _likeness(files[name], values))
    return choices


def _likeness(file: Path, values: dict[str, Any]) -> tuple[bool, int, int]:
    """Rank a choice by its class, then by the settings that it shares, then by equal values."""
    choice = compose.read_yaml(file)
    shared = choice.keys() & values.keys()
    equal = [name for name in shared if choice[name] == values[name]]
    return "_target_" in equal, 2 * len(shared) - len(choice), len(equal)
