"""Starting each stage as a fork of the process that runs DVC, which has done the imports already.

A fresh `aoi stage` spends a second or two on imports, which is most of a small study. This leans
on DVC's internals, so with any DVC but the tested one the stages start in DVC's own way.
"""

import gc
import logging
import multiprocessing
import os
import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from inspect import signature
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from tqdm import tqdm

from pipeline.imports import is_ours
from pipeline.project.ownership import DVC_TMP
from pipeline.project.stage import STAGES, run_stage
from pipeline.project.terminal import INTERRUPTED, exit_status, print_error

FAULTS = DVC_TMP / "aoi-faults.txt"
_COMMAND = re.compile(rf"aoi stage ({'|'.join(STAGES)})( \w+)?")
_STARTED, _MONITOR_SECONDS = time.time(), tqdm.monitor_interval
_TESTED_DVC = ("3.67.",)
# What this module and repro.py call, each with its leading parameters.
_INTERNALS = {
    "dvc.stage:Stage.changed": "self allow_missing upstream",
    "dvc.stage:Stage.remove_outs": "self",
    "dvc.stage:Stage.save_deps": "self",
    "dvc.stage:Stage.save": "self allow_missing run_cache",
    "dvc.stage:Stage.commit": "self allow_missing",
    "dvc.stage.cache:StageCache.restore": "self stage",
    "dvc.stage.cache:RunCacheNotFoundError": "stage",
    "dvc.stage.decorators:rwlocked": "",
    "dvc.stage.decorators:unlocked_repo": "",
    "dvc.stage.exceptions:StageCmdFailedError": "cmd status",
    "dvc.dvcfile:ProjectFile.dump_stages": "self stages update_pipeline",
    "dvc.repo.reproduce:_reproduce": "stages graph force_downstream on_error force repro_fn",
}


def can_start_warm() -> bool:
    """Tell whether the installed DVC is a tested one, with the internals that are used here."""
    import dvc

    try:
        return str(dvc.__version__).startswith(_TESTED_DVC) and all(
            [*signature(resolve_name(name)).parameters][: len(leading.split())] == leading.split()
            for name, leading in _INTERNALS.items()
        )
    except (ImportError, AttributeError, TypeError, ValueError):
        return False


def pass_on(message: str) -> None:
    """Hand an error to the process that started the run, which raises it."""
    try:
        with FAULTS.open("a", encoding="utf-8", errors="backslashreplace") as file:
            print(message, file=file)
    except OSError:
        print_error(message)


@contextmanager
def warm_stages() -> Iterator[Callable[..., Any]]:
    """Yield what takes the place of DVC's `Stage.reproduce`. Call it with no other thread alive."""
    tqdm.monitor_interval = 0  # Its thread might hold a lock at the moment of a fork.
    try:
        yield _reproduce
    finally:
        tqdm.monitor_interval = _MONITOR_SECONDS


def _reproduce(stage: Any, **options: Any) -> Any:
    """Run one of our stages in a fork, and then do as `dvc commit` does. Others go to DVC."""
    from dvc.stage.cache import RunCacheNotFoundError
    from dvc.stage.decorators import rwlocked, unlocked_repo
    from dvc.stage.exceptions import StageCmdFailedError

    is_plain = not stage.frozen and Path(stage.wdir).samefile(".")
    if not (is_plain and _COMMAND.fullmatch(str(stage.cmd))) or _code_has_changed():
        return stage.reproduce(**options)
    say = logging.getLogger("dvc").info
    if not stage.changed(options["allow_missing"], options["upstream"]):
        say("Stage '%s' didn't change, skipping", stage.addressing)
        return None
    stage.remove_outs()
    try:
        stage.repo.stage_cache.restore(stage)
    except RunCacheNotFoundError:
        stage.save_deps()
        with _held_interrupts() as interrupts:
            say("Running stage '%s':\n> %s", stage.addressing, stage.cmd)
            locked = rwlocked(read=["deps"], write=["outs"])(unlocked_repo(_fork))
            status = locked(stage, interrupts)
        if status := INTERRUPTED if interrupts else status:
            raise StageCmdFailedError(stage.cmd, status) from None
    stage.save(options["allow_missing"], run_cache=all(out.use_cache for out in stage.outs))
    stage.commit(allow_missing=options["allow_missing"])
    return stage


@contextmanager
def _held_interrupts() -> Iterator[list[int]]:
    """Ctrl-C must wait while DVC swaps its locks, and while the stage stops its workers."""
    interrupts: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, handler)


def _fork(stage: Any, interrupts: list[int]) -> int | None:
    _preload(stage.cmd.split()[2])
    # On macOS, libraries that NumPy loads do not survive a fork.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    process = context.Process(target=_run, args=(stage.addressing, stage.cmd, interrupts))
    process.start()
    process.join()
    return process.exitcode


def _run(name: str, command: str, interrupts: list[int]) -> None:
    def work() -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupts:
            raise KeyboardInterrupt
        run_stage(*sys.argv[2:])

    sys.argv, os.environ["DVC_STAGE"] = command.split(), name
    tqdm.monitor_interval = _MONITOR_SECONDS
    sys.exit(exit_status(work, pass_on))


def _preload(stage: str) -> None:
    for name in ("validation", "videos", "outputs"):
        import_module(f"pipeline.study.{name}")
    if stage in ("curve", "evaluate", "replay"):
        # Numba does this before it loads its first kernel.
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    gc.freeze()


def _code_has_changed() -> bool:
    """Tell whether our code changed in mid-run, after which a fork would mix two versions."""
    files = [module.__file__ for name, module in sys.modules.items() if is_ours(name)]
    paths = map(Path, filter(None, files))
    return any(not path.exists() or _STARTED < path.stat().st_mtime < time.time() for path in paths)
