"""What `aoi run` and `aoi repro` do, in order: check, take the folder, write, and run DVC."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.preview.duration import announce
from pipeline.project import portable, template
from pipeline.project.folder import check_folder, uncommitted
from pipeline.project.home import provide_home
from pipeline.project.overrides import (
    CONF,
    KEPT,
    check_dvc_yaml,
    compose_for_machine,
    compose_here,
    still_kept,
    warn_of_leaving_footage,
)
from pipeline.project.ownership import own_folder
from pipeline.project.repro import missing_outputs, prepare, run_stages
from pipeline.settings.params import machine_settings, read_params, write_params
from pipeline.settings.schema import Settings
from pipeline.study.machine import check_machine
from pipeline.study.outputs import print_verdict
from pipeline.study.validation import validate
from pipeline.study.watched import unseen_code

log = logging.getLogger(__name__)


def checked(overrides: Sequence[str], machine: bool = True) -> tuple[dict[str, Any], Settings]:
    """Compose the overrides and check the result, without writing anything."""
    if kept := still_kept(overrides):
        log.info("From %s: %s", KEPT, shlex.join(kept))
    params = compose_here([*kept, *overrides])
    settings = _validate(params)
    warn_of_leaving_footage(params, [*kept, *overrides])
    if machine:
        check_machine(settings)
    return params, settings


@contextmanager
def folder_taken() -> Iterator[None]:
    with own_folder():
        prepare(Path())
        if template.is_outdated(Path()):
            log.info("An earlier release made this folder; `aoi upgrade` brings it up to date.")
        yield


def run_with(params: dict[str, Any], settings: Settings) -> None:
    """Write the params and run the stages. The caller must have taken the folder."""
    write_params(params)
    portable.mention_outside_paths(params)
    announce(settings)
    known = unseen_code(params) if "own" in params["watch"] else None
    run_stages()
    # A plug-in may have opened files, which plain DVC has to watch from now on.
    if known is not None and unseen_code(params) != known:
        write_params(portable.with_fresh_watch(params, CONF))
        run_stages()
    print_verdict()


def reproduce_params(overrides: Sequence[str]) -> None:
    """Run params.yaml as it stands. A stage checks the machine itself, if it has to run."""
    check_folder()
    with folder_taken():
        written = read_params()
        values = compose_for_machine(written, overrides)
        params = portable.with_fresh_watch(written, CONF)
        settings = _validate(params | values)
        missing = portable.missing_inputs(params)
        if missing and missing_outputs():
            raise InputError(
                f"this study reads {', '.join(missing)}, which is not here. Put it there, or a "
                "link to it; or get the stored results with `dvc pull`"
            )
        if missing:
            log.info("%s is not here, so what was made from it is kept.", ", ".join(missing))
        if params != written:
            write_params(params)
        with machine_settings(values):
            if not missing:
                announce(settings)
            run_stages(without_inputs=bool(missing))
        print_verdict()
        say_what_to_commit(params)


def say_what_to_commit(params: dict[str, Any]) -> None:
    if files := uncommitted(Path(), "dvc.lock", *portable.own_code(params)):
        print(f"To keep this study: git add {shlex.join(files)} && git commit")


def _validate(params: dict[str, Any]) -> Settings:
    provide_home(params)
    check_dvc_yaml(params)
    return validate(params)
