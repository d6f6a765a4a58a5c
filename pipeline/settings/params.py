"""params.yaml, the one file that the stages and DVC read."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from pipeline.disk import atomic_write
from pipeline.errors import InputError

PARAMS = Path("params.yaml")
# These say where and how the work runs, and no stage goes stale when they change.
MACHINE_SETTINGS = ("cache", "device", "executor")
UNSET: Any = object()
# How a run speaks to its stages, past DVC.
_PIN, _MACHINE = "AOI_PARAMS_SHA256", "AOI_MACHINE_SETTINGS"


def read_params() -> dict[str, Any]:
    """Read params.yaml, with the settings that `aoi repro` was given for this machine."""
    return deepcopy(_read_file()) | json.loads(os.environ.get(_MACHINE, "{}"))


def setting_at(params: Mapping[str, Any], dotted_name: str) -> Any:
    """Give the setting's value, or `UNSET` if there is no such setting."""
    value: Any = params
    for name in dotted_name.split("."):
        value = value.get(name, UNSET) if isinstance(value, Mapping) else UNSET
    return value


def _read_file() -> dict[str, Any]:
    if not PARAMS.exists():
        raise InputError(
            f"there is no {PARAMS} here: change to a pipeline folder, or make one with "
            "`aoi init DIR`"
        )
    return _parse(PARAMS.read_bytes())


@lru_cache(maxsize=1)
def _parse(content: bytes) -> dict[str, Any]:
    try:
        # DVC's own parser, so that both read a value such as 1e-4 alike.
        params = YAML(typ="safe").load(content)
    except YAMLError as error:
        raise InputError(f"{PARAMS} is not valid YAML; `aoi run` rewrites it\n{error}") from None
    if not isinstance(params, dict):
        raise InputError(f"{PARAMS} holds no settings; `aoi run` rewrites it")
    return params


def write_params(params: dict[str, Any], folder: Path = Path()) -> None:
    with atomic_write(folder / PARAMS) as file:
        file.write(b"# Written by `aoi run` from conf/. `aoi repro` runs what stands here.\n")
        YAML().dump(params, file)


def pinned_params() -> AbstractContextManager[None]:
    """Have every stage that starts meanwhile insist on the settings as they are now."""
    return _exported(_PIN, _digest(_read_file()))


def machine_settings(values: dict[str, Any]) -> AbstractContextManager[None]:
    """Lay these over params.yaml, for this process and the stages that it starts."""
    return _exported(_MACHINE, json.dumps(values))


@contextmanager
def unchanged_params() -> Iterator[dict[str, Any]]:
    """Yield the params, and fail if they change meanwhile.

    DVC reads them after a stage, and would file its outputs under the new ones.
    """
    params = _read_file()
    if os.environ.get(_PIN) in (None, _digest(params)):
        yield read_params()
        if _read_file() == params:
            return
    raise InputError(
        f"{PARAMS} changed during the run, so the results would not be those of its settings. "
        "Run the command again; finished stages and extracted shards are kept"
    )


def under_aoi_run() -> bool:
    """Tell whether `aoi run` or `aoi repro` started this stage, as opposed to plain DVC."""
    return _PIN in os.environ


def _digest(params: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(params, default=str).encode()).hexdigest()


@contextmanager
def _exported(name: str, value: str) -> Iterator[None]:
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]


def cache_folder(setting: str | None = None) -> Path:
    """Give the folder of downloads and shards, by default as params.yaml names it."""
    setting = setting or read_params().get("cache")
    if not isinstance(setting, str):
        raise InputError(f"{PARAMS} names no `cache` folder; `aoi run` rewrites it")
    # A queued experiment runs in a temporary copy, and shares the cache of DVC_ROOT.
    return Path(os.environ.get("DVC_ROOT", ".")).resolve() / Path(setting).expanduser()
