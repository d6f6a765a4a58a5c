"""Running DVC's stages, after clearing what would stop it for no good reason."""

import logging
import math
import os
import re
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, NoReturn

from configobj import ConfigObj

from pipeline.errors import InputError
from pipeline.project.folder import in_git_checkout
from pipeline.project.ownership import clear_leftovers, drop_torn_lock_file
from pipeline.project.portable import link_code
from pipeline.project.terminal import INTERRUPTED
from pipeline.project.warm import FAULTS, can_start_warm, warm_stages
from pipeline.settings.params import pinned_params, unchanged_params

log = logging.getLogger(__name__)

_INTERRUPTED = re.compile(r"exited with (130|-2)$")
_FAILED = re.compile(r"failed to reproduce '(.+)'")
_SECONDS_BETWEEN_RECORDS = 10


def prepare(folder: Path) -> None:
    link_code(folder)
    _match_git(folder)
    clear_leftovers(folder)


def reproduce() -> NoReturn:
    """Run the stages that are out of date, and exit."""
    run_stages()
    sys.exit()


def run_stages(without_inputs: bool = False) -> None:
    """Act as `dvc repro`, but a stage that fails keeps its earlier outputs, and says why.

    `without_inputs` counts a stage as up to date if it lacks only files that it has read before.
    DVC gets a process of its own to fork stages from: this one may have threads, or be using CUDA.
    """
    # A user's stages call `aoi`, which has to be this one even if its environment is not activated.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    command = [sys.executable, "-P", "-m", __package__, *["--without-inputs"] * without_inputs]
    FAULTS.unlink(missing_ok=True)
    sys.stdout.flush()
    with pinned_params():
        runner = subprocess.Popen(command, env=os.environ | {"PATH": path})
    try:
        status = runner.wait()
    finally:
        runner.wait()  # After Ctrl-C, it puts back the outputs of the stage that was running.
    if status in (INTERRUPTED, -signal.SIGINT):
        raise KeyboardInterrupt
    if status:
        faults = FAULTS.read_text(encoding="utf-8").strip() if FAULTS.exists() else ""
        raise InputError(faults or f"the run ended with status {status}")


def run_dvc(without_inputs: bool) -> None:
    from dvc.exceptions import ReproductionError

    drop_torn_lock_file(Path())
    with _repository() as repository, unchanged_params(), warm_stages() as reproduce_stage:
        repository.scm_context.quiet = True  # It would name only dvc.lock as a file to commit.
        recorder = _Recorder(reproduce_stage)
        try:
            if can_start_warm():
                ran = recorder.reproduce(repository, without_inputs)
            else:
                log.info("Stages start more slowly, as this DVC is not the one that was tested.")
                ran = repository.reproduce(allow_missing=without_inputs)
        except (ReproductionError, KeyboardInterrupt) as error:
            failed = named[1] if (named := _FAILED.match(str(error))) else recorder.latest
            kept = failed and _restore(repository, failed)
            if isinstance(error, KeyboardInterrupt) or _INTERRUPTED.search(_with_causes(error)):
                raise KeyboardInterrupt from None
            cause = str(error) if FAULTS.exists() else _with_causes(error)
            raise InputError(f"{cause}. Its earlier results stay." if kept else cause) from None
    if not ran:
        print("Data and pipelines are up to date.")


class _Recorder:
    """Enters quick stages in dvc.lock together, as rewriting it takes longer than they do.

    After a kill, DVC restores those that it has not entered from its run cache.
    """

    def __init__(self, reproduce_stage: Callable[..., Any]) -> None:
        self.latest = ""
        self._reproduce, self._parent = reproduce_stage, os.getppid()
        self._pending: list[Any] = []
        self._flushed = -math.inf

    def reproduce(self, repository: Any, without_inputs: bool) -> Any:
        try:
            return repository.reproduce(allow_missing=without_inputs, repro_fn=self.run)
        finally:
            self.flush()

    def run(self, stage: Any, **options: Any) -> Any:
        if os.getppid() != self._parent:
            raise KeyboardInterrupt  # The run has been killed, and its lock is gone.
        self.latest = stage.addressing
        if not self._reproduce(stage, **options):
            return None
        self._pending.append(stage)
        if time.monotonic() - self._flushed > _SECONDS_BETWEEN_RECORDS:
            self.flush()
        return stage

    def flush(self) -> None:
        for _, group in groupby(self._pending, lambda stage: stage.path):
            stages = list(group)
            stages[0].dvcfile.dump_stages(stages, update_pipeline=False)
        self._pending, self._flushed = [], time.monotonic()


def missing_outputs() -> list[str]:
    with _repository() as repository:
        return [str(output) for output in repository.index.outs if not output.exists]


@contextmanager
def _repository() -> Iterator[Any]:
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    try:
        with Repo() as repository:
            yield repository
    except DvcException as error:
        raise InputError(_with_causes(error)) from None


def _restore(repository: Any, stage: str) -> bool:
    """DVC deletes a stage's outputs before it runs. Put back those that dvc.lock records."""
    from dvc.exceptions import DvcException

    try:
        (failed,) = repository.stage.collect(stage)
        # A user's own stage may keep its progress in an output that persists.
        if not failed.outs or not all(out.hash_info and not out.persist for out in failed.outs):
            return False
        repository.checkout(stage, force=True)
    except (DvcException, OSError) as error:
        log.warning("could not put back the earlier outputs of %s: %s", stage, error)
        return False
    return True


def _with_causes(error: BaseException) -> str:
    return f"{error}: {_with_causes(error.__cause__)}" if error.__cause__ else str(error)


def _match_git(folder: Path) -> None:
    """Tell DVC whether git is there, as it would refuse a folder such as an unpacked archive."""
    local = ConfigObj(str(folder / ".dvc/config.local"))
    without_git = not in_git_checkout(folder)
    if without_git == ("no_scm" in local.get("core", {})):
        return
    if without_git:
        log.warning(
            "this folder is not a git checkout, so DVC now runs without git (core.no_scm in "
            ".dvc/config.local). `dvc exp` and `dvc metrics diff` need `git init` and a commit"
        )
        local.setdefault("core", {})["no_scm"] = "true"
    else:
        log.info("This folder is now a git checkout, so DVC uses git again.")
        del local["core"]["no_scm"]
    local.write()
