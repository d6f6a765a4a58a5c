"""Where Hydra finds the defaults: in the installed conf/, and in the settings' own classes."""

from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from pipeline.errors import InputError
from pipeline.project.template import DEFAULTS, holds_only_overrides
from pipeline.settings.base import Section
from pipeline.settings.executors import Local, Slurm
from pipeline.settings.schema import Settings
from pipeline.settings.training import TABLE_1, Training


@cache
def register_defaults() -> None:
    """Under the names by which the files of conf/ include them."""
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


def search_path(conf: Path) -> list[Path]:
    """The folders that `conf` is composed from. A later one hides an earlier one's files."""
    return [DEFAULTS, conf] if holds_only_overrides(conf) else [conf]


def choices_of(group: str, conf: Path) -> dict[str, Path]:
    files = (file for folder in search_path(conf) for file in (folder / group).glob("*.yaml"))
    return dict(sorted({file.stem: file for file in files}.items()))


def groups_of(conf: Path) -> list[str]:
    """Those that config.yaml lists, as GROUP or GROUP@SETTING. An optional one is left out."""
    lists = (read_yaml(folder / "config.yaml").get("defaults", []) for folder in search_path(conf))
    entries = (entry for entries in lists for entry in entries if isinstance(entry, dict))
    return [group for entry in entries for group in entry if " " not in group]


def read_yaml(file: Path) -> dict[str, Any]:
    """One file of conf/, uncomposed."""
    try:
        content = yaml.safe_load(file.read_bytes())
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML\n{error}") from None
    return content if isinstance(content, dict) else {}
