"""Carrying a study's params.yaml over to a newer conf/."""

from pathlib import Path
from typing import Any

from pipeline.project.compose import compose_unresolved, literal, read_yaml, resolve


def carry_params(params: dict[str, Any], old_conf: Path, new_conf: Path) -> dict[str, Any]:
    """Every value as the study has it, and the settings that only `new_conf` has.

    What an override removed stays out, and `watch` is derived anew.
    """
    choices = group_choices(params, old_conf)
    old, new = (
        compose_unresolved(
            conf, [f"{group}={name}" for group, name in choices.items() if _has(conf, group, name)]
        )
        for conf in (old_conf, new_conf)
    )
    return resolve(_carry(params, old, new) | {"watch": new["watch"]})


def _carry(value: Any, old: Any, new: Any) -> Any:
    if not isinstance(value, dict):
        return literal(value)
    old, new = (tree if isinstance(tree, dict) else {} for tree in (old, new))
    carried = {}
    for name in new | value:
        if name not in value:
            if name not in old:
                carried[name] = new[name]
        # A setting that the release has dropped goes, unless the study had changed it.
        elif name in new or name not in old or value[name] != old[name]:
            carried[name] = _carry(value[name], old.get(name), new.get(name))
    return carried


def _has(conf: Path, group: str, name: str) -> bool:
    return group in _groups(conf) and (conf / group.partition("@")[0] / f"{name}.yaml").exists()


def _groups(conf: Path) -> list[str]:
    """As GROUP or GROUP@SETTING. An optional one follows from the others."""
    entries = read_yaml(conf / "config.yaml").get("defaults", [])
    groups = (group for entry in entries if isinstance(entry, dict) for group in entry)
    return [group for group in groups if " " not in group]


def group_choices(params: dict[str, Any], conf: Path) -> dict[str, str]:
    """For each group, the choice that is most like the study's settings."""
    choices = {}
    for group in _groups(conf):
        folder, _, place = group.partition("@")
        files = {file.stem: file for file in sorted(conf.glob(f"{folder}/*.yaml"))}
        values: Any = params
        for name in (place or folder).split("."):
            values = values.get(name) if isinstance(values, dict) else None
        if isinstance(values, str) and values in files:
            choices[group] = values
        elif isinstance(values, dict) and files:
            scores = {name: _likeness(read_yaml(file), values) for name, file in files.items()}
            choices[group] = max(scores, key=scores.__getitem__)
    return choices


def _likeness(choice: dict[str, Any], values: dict[str, Any]) -> tuple[bool, int, int]:
    """The same class; the settings in common, less those that it has alone; the equal values."""
    shared = choice.keys() & values.keys()
    equal = [name for name in shared if choice[name] == values[name]]
    return "_target_" in equal, 2 * len(shared) - len(choice), len(equal)
