"""What `dvc exp run -S` composes: the study's params.yaml, with those changes and no other."""

import sys
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf

from pipeline.errors import InputError
from pipeline.project.compose import literal, register_with_hydra
from pipeline.project.overrides import CONF, change_here
from pipeline.settings.params import PARAMS, read_params

_COMPOSE = Hydra.compose_config


def register() -> None:
    """conf/hydra_plugins/ calls this, and DVC loads that before it composes an experiment.

    DVC would compose conf/ afresh, and so drop the study's settings. Neither it nor Hydra offers
    a hook that sees the overrides, so this replaces the method behind Hydra's `compose`.
    """
    register_with_hydra()
    if "dvc.utils.hydra" in sys.modules:
        Hydra.compose_config = _compose_experiment  # type: ignore[method-assign, assignment]


def _compose_experiment(
    hydra: Hydra, config_name: str, overrides: Sequence[str], *others: Any, **options: Any
) -> DictConfig:
    from dvc.exceptions import InvalidArgumentError

    places = hydra.config_loader.get_search_path().get_path()
    conf = next((Path(place.path) for place in places if place.provider == "main"), Path())
    is_study = conf.name == CONF.name and (conf / "hydra_plugins/aoi_watch.py").exists()
    if not (is_study and (conf.parent / PARAMS).exists()):
        return _COMPOSE(hydra, config_name, list(overrides), *others, **options)
    # What follows composes conf/ in the ordinary way.
    Hydra.compose_config = _COMPOSE  # type: ignore[method-assign]
    GlobalHydra.instance().clear()
    try:
        with chdir(conf.parent):
            return OmegaConf.create(literal(change_here(read_params(), overrides)))
    except InputError as error:
        raise InvalidArgumentError(str(error)) from None
    finally:
        GlobalHydra.instance().clear()
        GlobalHydra.instance().initialize(hydra)
        Hydra.compose_config = _compose_experiment  # type: ignore[method-assign, assignment]
