"""Carrying a study's params.yaml, and its edits to conf/, over to this release."""

from contextlib import suppress
from copy import deepcopy
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pipeline.disk import atomic_write
from pipeline.project.compose import (
    choices_of,
    compose_unresolved,
    groups_of,
    literal,
    read_yaml,
    resolve,
)
from pipeline.settings.params import PARAMS, setting_at
from pipeline.study.lock import LOCK

_SWEEPS = ("measured", "synthetic")
_FIRST_RECIPE = {"steps": 1500, "augmentation": "basic", "rounds": 1, "precision": "fp32"}


def carry_params(params: dict[str, Any], old_conf: Path, new_conf: Path) -> dict[str, Any]:
    """Keep every value of the study, add the settings that it lacks, and derive `watch` anew."""
    choices = group_choices(params, old_conf).items()
    new = compose_unresolved(new_conf, [f"{group}={name}" for group, name in choices])
    # A sweep is missing because the user dropped it.
    carried = _fill_in(literal(params), new | dict.fromkeys(_SWEEPS))
    return resolve(carried | {"watch": new["watch"]})


def carry_lock(old: dict[str, Any], new: dict[str, Any]) -> None:
    """Enter the new settings in dvc.lock, as their defaults are what made its results."""
    yaml = YAML()
    with suppress(
        FileNotFoundError, YAMLError, KeyError, TypeError
    ):  # The next run writes it anew.
        lock = yaml.load(LOCK)
        for stage in lock["stages"].values():
            recorded = stage.get("params", {}).get(PARAMS.name, {})
            for name in recorded:
                if not name.startswith("watch.") and recorded[name] == setting_at(old, name):
                    recorded[name] = deepcopy(setting_at(new, name))
        with atomic_write(LOCK) as file:
            yaml.dump(lock, file)


def keep_detector(params: dict[str, Any], config: str) -> str:
    """Pins the first recipe in `params` and in config.yaml, if it trained the study's detector."""
    is_adapted = str(params.get("detector", {}).get("_target_")).endswith(".AdaptedDetector")
    if not is_adapted or "augmentation" in params.get("adapt", {}):
        return config
    yaml = YAML()
    yaml.indent(sequence=4, offset=2)
    own = yaml.load(config)
    for values in params, own:
        _fill_in(values, {"adapt": dict(_FIRST_RECIPE)})
    yaml.dump(own, text := StringIO())
    return text.getvalue()


def carry_edits(name: str, given: str, yours: str, release: str) -> str:
    """Bring an edited copy of a default up to date. Of config.yaml, only the edits remain."""
    yaml = YAML()
    yaml.indent(sequence=4, offset=2)
    old, own, new = (yaml.load(text) or yaml.map() for text in (given, yours, release))
    if name == "conf/config.yaml":
        for entry in own.pop("defaults", []):
            if entry not in old["defaults"]:
                _choose(entry, old["defaults"], new["defaults"])
        own.pop("watch", None)
        own.ca.comment = None
        yaml.dump(new, head := StringIO())
        if not _without(own, old):
            return head.getvalue()
    else:
        head = StringIO()
        _fill_in(own, _without(new, old, any_value=True))
    yaml.dump(own, head)
    return head.getvalue()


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
    """For each group, the choice that is most like the study's settings."""
    choices = {}
    for group in groups_of(conf):
        folder, _, place = group.partition("@")
        files = choices_of(folder, conf)
        values = setting_at(params, place or folder)
        if isinstance(values, str) and values in files:
            choices[group] = values
        elif isinstance(values, dict) and files:
            scores = {name: _likeness(read_yaml(file), values) for name, file in files.items()}
            choices[group] = max(scores, key=scores.__getitem__)
    return choices


def _likeness(choice: dict[str, Any], values: dict[str, Any]) -> tuple[bool, int, int]:
    """Rank a choice by its class, then by the settings that it shares, then by equal values."""
    shared = choice.keys() & values.keys()
    equal = [name for name in shared if choice[name] == values[name]]
    return "_target_" in equal, 2 * len(shared) - len(choice), len(equal)
