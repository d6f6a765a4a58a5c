"""Composing conf/, the installed defaults and those of the settings' classes with overrides."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pipeline.errors import InputError
from pipeline.project.template import DEFAULTS, holds_only_overrides, read_files
from pipeline.project.watch import register_resolvers
from pipeline.settings.base import Section
from pipeline.settings.executors import Local, Slurm
from pipeline.settings.schema import Settings
from pipeline.settings.training import TABLE_1, Training
from pipeline.study.paths import map_text

_PATH_KEY = re.compile(r"\+{0,2}(cache|labels\.masks|.*\.(path|weights|model|url|portal|footage))")


def compose_params(conf: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    return without_unused_sweeps(resolve(compose_unresolved(conf, overrides)))


def without_unused_sweeps(params: dict[str, Any]) -> dict[str, Any]:
    """Drop the synthetic sweeps if the report has no section on the paper to show them."""
    return params | {"synthetic": {}} if params.get("paper_figures") is False else params


def compose_unresolved(
    conf: Path, overrides: Sequence[str] = (), start: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Compose, leaving each `${...}` and `???` as it is. `start` stands in for config.yaml."""
    register_with_hydra()
    overrides = list(map(_quote_path, overrides))
    for override in overrides:
        if parse_override(override).is_sweep_override():
            raise InputError(
                f"`{override}` gives several values: write a list as KEY=[a,b], "
                "or sweep with `aoi run -m`"
            )
    try:
        with _naming_the_setting(), initialize_config_dir(str(conf.resolve()), version_base=None):
            tree: Any = OmegaConf.to_container(_compose(conf, overrides, start))
    except UnicodeDecodeError:
        read_files(conf, ".", pattern="*.yaml")  # Its error names the file, and Hydra's does not.
        raise InputError(f"{conf} is not UTF-8 text; save it as UTF-8") from None
    except (HydraException, yaml.YAMLError) as error:
        raise InputError(f"{conf} cannot be composed: {error}") from None
    return tree


def resolve(tree: dict[str, Any]) -> dict[str, Any]:
    register_resolvers()
    with _naming_the_setting():
        config = OmegaConf.create(tree)
        params: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return params


def literal(tree: Any) -> Any:
    """Escape the tree's text, so that `resolve` leaves it as it is."""
    return map_text(tree, lambda text: text.replace("${", r"\${"))


def parse_override(override: str) -> Override:
    try:
        (parsed,) = OverridesParser.create().parse_overrides([override])
    except HydraException:
        raise InputError(
            f"cannot read the override `{override}`: write KEY=VALUE, a list as KEY=[a,b], "
            "and text with unusual characters as KEY=\"'text'\""
        ) from None
    return parsed


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def is_group(override: str, conf: Path) -> bool:
    return bool(choices_of(key_of(override).partition("@")[0], conf))


def is_path(override: str) -> bool:
    """Tell whether the value is a path or an address, with no quotes around it."""
    key, _, value = override.partition("=")
    if not _PATH_KEY.fullmatch(key) or value in ("", "null"):
        return False
    return not value[0] == value[-1] in "'\""


def leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value that is not a mapping, with its dotted name."""
    for name, branch in tree.items():
        if isinstance(branch, dict):
            yield from leaves(branch, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", branch


@contextmanager
def _naming_the_setting() -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} needs a value: add {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def as_group(override: str, conf: Path) -> str:
    """Refuse an unknown choice. `adapt.teacher=NAME` is short for picking from conf/teacher."""
    key, _, name = override.partition("=")
    if (task := re.fullmatch(r"task\.(\w+)\.send", key)) and choices_of("send", conf):
        # A user's own task need not have the key in its file.
        return "++" * (task[1] in choices_of("task", conf)) + override
    is_teacher = key == "adapt.teacher"
    choices = choices_of("teacher" if is_teacher else key_of(override), conf)
    if choices and name.strip("'\"") not in choices:
        raise InputError(f"{override}: {key_of(override)} is one of {', '.join(choices)}")
    return f"teacher@{override}" if is_teacher and choices else override


def _quote_path(override: str) -> str:
    """Take a path as typed: Hydra's grammar trips over spaces, accents, commas and `$`."""
    if not is_path(override):
        return override
    key, _, value = override.partition("=")
    if Path(value).exists():
        value = value.replace("${", r"\${")
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"


def _compose(conf: Path, overrides: list[str], start: dict[str, Any] | None) -> DictConfig:
    overrides = [as_group(override, conf) for override in overrides]
    groups = [each for each in overrides if is_group(each, conf)]
    if start is None:
        name, own_tasks = "config", own_task_overrides(conf)
    else:
        name, own_tasks = "aoi_study", []
        ConfigStore.instance().store(name, start)
    try:
        return compose(name, [*own_tasks, *overrides])
    except MissingConfigException:
        raise
    except HydraException:
        # Hydra's advice is to add a "+", which would only move a typing mistake along.
        known = set(_keys(OmegaConf.to_container(compose(name, [*own_tasks, *groups]))))
        for key in (key_of(override) for override in overrides if not override.startswith("+")):
            if key.removeprefix("teacher@") not in known:
                raise InputError(_unknown(key, known)) from None
        raise


def _unknown(key: str, known: set[str]) -> str:
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.85)
    if close:
        return f"there is no setting {key}; did you mean {close[0]}?"
    parent = key.rpartition(".")[0]
    while parent and parent not in known:
        parent = parent.rpartition(".")[0]
    siblings = sorted(name for name in known if name.rpartition(".")[0] == parent)
    choices = f"; there are {', '.join(siblings)}" if siblings else ""
    return f"there is no setting {key} with these groups{choices}"


def _keys(tree: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(tree, dict):
        for name, branch in tree.items():
            yield f"{prefix}{name}"
            yield from _keys(branch, f"{prefix}{name}.")


def own_task_overrides(conf: Path) -> list[str]:
    """Give overrides that load each task, way and receiver in conf/ that config.yaml omits."""
    listed, groups = groups_of(conf), ("task", "send", "receiver")
    keys = {f"{g}@{g}.{name}": name for g in groups for name in choices_of(g, conf)}
    return [f"+{k}={name}" for k, name in keys.items() if name.isidentifier() and k not in listed]


@cache
def register_with_hydra() -> None:
    """Store the defaults under the names by which conf/ includes them, and the resolvers."""
    store = ConfigStore.instance().store
    fields = Settings.model_fields.items()
    sections = {n: f.default.model_dump() for n, f in fields if isinstance(f.default, Section)}
    store("aoi_sections", sections)
    records: list[Any] = [Local(), Slurm(), Training(), TABLE_1]
    for name, record in zip(("local", "slurm", "converged", "table_1"), records, strict=True):
        store(f"aoi_{name}", asdict(record))
    # A folder's config.yaml has the rest, so that its own values stay below the profile's.
    config: Any = OmegaConf.to_container(OmegaConf.load(DEFAULTS / "config.yaml"))
    del config["defaults"][config["defaults"].index("_self_") + 1 :]
    store("aoi_defaults", config)
    OmegaConf.register_new_resolver("aoi.conf", lambda: f"file://{DEFAULTS}", replace=True)
    register_resolvers()


def search_path(conf: Path) -> list[Path]:
    """List the folders that `conf` is composed from. A later one hides an earlier one's files."""
    return [DEFAULTS, conf] if holds_only_overrides(conf) else [conf]


def choices_of(group: str, conf: Path) -> dict[str, Path]:
    files = (file for folder in search_path(conf) for file in (folder / group).glob("*.yaml"))
    return dict(sorted({file.stem: file for file in files}.items()))


def groups_of(conf: Path) -> list[str]:
    """List the groups in config.yaml, as GROUP or GROUP@SETTING, less the optional ones."""
    lists = (read_yaml(folder / "config.yaml").get("defaults", []) for folder in search_path(conf))
    entries = (entry for entries in lists for entry in entries if isinstance(entry, dict))
    return [group for entry in entries for group in entry if " " not in group]


def read_yaml(file: Path) -> dict[str, Any]:
    """Read one file of conf/, without composing it."""
    try:
        content = yaml.safe_load(file.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML\n{error}") from None
    return content if isinstance(content, dict) else {}
