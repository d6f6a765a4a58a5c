"""From a command's overrides to the params of the folder that it runs in."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.project import template
from pipeline.project.compose import compose_params, compose_unresolved, key_of
from pipeline.project.folder import check_folder
from pipeline.project.migration import group_choices
from pipeline.project.portable import relative_paths
from pipeline.settings.params import MACHINE_SETTINGS

CONF = Path("conf")


def compose_here(overrides: Sequence[str]) -> dict[str, Any]:
    check_folder()
    overrides = relative_paths(overrides)
    if not template.is_outdated(Path()):
        return compose_params(CONF, overrides)
    # The stages would obey a newer setting, and the folder's dvc.yaml would not see it change.
    if template.holds_only_overrides(CONF):
        raise _needs_upgrade("the installed defaults are newer than this folder's dvc.yaml")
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


def compose_for_machine(params: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Those sections of `params` that the overrides change, which may only concern the machine."""
    for override in overrides:
        if _section(override) not in MACHINE_SETTINGS:
            raise InputError(
                f"{override}: `aoi repro` takes only {', '.join(MACHINE_SETTINGS)}, which change "
                "no result. For the rest, edit params.yaml or use `aoi run`"
            )
    if not overrides:
        return {}
    keys, chosen = set(map(key_of, overrides)), group_choices(params, CONF).get("executor")
    same_executor = [f"executor={chosen}"] if chosen and "executor" not in keys else []
    composed = compose_params(CONF, [*same_executor, *overrides])
    values = {name: composed.get(name) for name in MACHINE_SETTINGS if name in keys}
    if same_executor:
        options = {key.split(".")[1] for key in keys if key.startswith("executor.")}
        changed = {name: composed["executor"].get(name) for name in options}
        values["executor"] = params["executor"] | changed
    return values


def _knows(conf: Path, overrides: Sequence[str] = ()) -> bool:
    """Every override, whatever may be wrong with their values."""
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
