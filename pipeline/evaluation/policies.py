"""A user's own policies, named as `MODULE:NAME`, or on a command line also as `FILE.py:NAME`."""

import importlib
import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files.messages import suggestion
from pipeline.models import opened
from scheduler import PolicyError, policies


def is_own(policy: str) -> bool:
    return ":" in policy


def load_policies(names: Iterable[str], setting: str = "scheduler.policies") -> dict[str, Any]:
    """Give the policies by name, as `scheduler.compare` takes them."""
    return {name: load_policy(name, setting) if is_own(name) else name for name in names}


def load_policy(target: str, setting: str = "--policy") -> Any:
    """MODULE is a .py file, or is looked for among the packages and then in the working folder."""
    where, _, name = target.rpartition(":")
    is_file, subject = where.endswith(".py"), f"{setting} {target}"
    if not name.isidentifier() or not (is_file or all(map(str.isidentifier, where.split(".")))):
        raise InputError(f"{subject}: write MODULE:NAME or FILE.py:NAME, as in mine:oldest.")
    if is_file and not Path(where).is_file():
        raise InputError(f"{subject}: there is no file {where}.")
    folder = str(Path(where).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    opened.watch([] if is_file else [where])
    try:
        names = runpy.run_path(where) if is_file else vars(importlib.import_module(where))
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if not is_file and f"{where}.".startswith(f"{missing}."):
            cause = f"there is no module {where}. Install it, or put it in {folder}"
        else:
            cause = f"loading {where} raised {type(error).__name__}: {error}{origin(error)}"
        raise InputError(f"{subject}: {cause}.") from None
    if name not in names:
        known = [key for key, value in names.items() if callable(value) and key[0] != "_"]
        advice = f" {suggestion(name, known)}" if known else ""
        raise InputError(f"{subject}: {where} has no {name}.{advice}")
    if not callable(getattr(names[name], "decide", names[name])):
        raise InputError(f"{subject}: {name} is not a function or a class.")
    if not is_file:
        opened.watch([getattr(names[name], "__module__", None) or where])
    return names[name]


@contextmanager
def policy_errors(context: str = "") -> Iterator[None]:
    """Turn a policy's fault into one message, which names its file and line."""
    try:
        yield
    except PolicyError as error:
        place = origin(error.__cause__) or _definition(error.function)
        raise InputError(f"{context}{error}{place}.") from None


def _definition(function: Any) -> str:
    with suppress(AttributeError):  # a built-in has no code
        routine: Any = function if inspect.isroutine(function) else function.__call__
        code = routine.__code__
        return f" ({code.co_filename}, line {code.co_firstlineno})"
    return ""


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """What a policy prints, or a program that it starts, must stay out of the results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def origin(error: BaseException | None) -> str:
    """Name the last line that ran in the first file that is not ours, which is the user's."""
    ours = (str(Path(policies.__file__).parent), __file__, "<", importlib.__file__)
    frames = traceback.extract_tb(error.__traceback__) if error else []
    theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
    theirs = [frame for frame in theirs if frame.filename == theirs[0].filename]
    return f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
