"""Working inside a study's folder from a program that has a working directory of its own."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from pipeline.errors import InputError

# A process has one working directory, so a thread holds this while it changes or relies on that.
TURN = threading.RLock()


@contextmanager
def inside(folder: Path) -> Iterator[None]:
    """Work in `folder`. Afterwards the process is as it was, less the study's own modules.

    A notebook's next run then sees an edit to a plug-in, or another study's file of that name.
    """
    with TURN, chdir(folder):
        environment, search_path, modules = dict(os.environ), list(sys.path), set(sys.modules)
        root = str(Path.cwd())
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(environment)
            if root in sys.path and root not in search_path:
                sys.path.remove(root)
                for name in sys.modules.keys() - modules:
                    if _is_found_in(root, name):
                        del sys.modules[name]


def _is_found_in(root: str, module: str) -> bool:
    """Tell whether it was imported from `root`, and not from a virtual environment below it."""
    file = getattr(sys.modules[module], "__file__", None) or ""
    return file.startswith(str(Path(root, module.partition(".")[0])))


def seen_from(folder: Path, override: str) -> str:
    """Make the override's path absolute, if it starts from the working directory."""
    from pipeline.project.compose import is_path, key_of

    if not isinstance(override, str):
        raise InputError(f'give each override as text, such as "max_age=30", not {override!r}')
    key, _, value = override.partition("=")
    # A cache need not exist yet, so nothing would show which is meant. It is the study's.
    if not is_path(override) or key_of(override) == "cache" or not os.path.lexists(value):
        return override
    if not (folder / value).exists():
        return f"{key}={Path(value).absolute()}"
    if not (folder / value).samefile(value):
        raise InputError(
            f"{override} could be {Path(value).absolute()} or {folder / value}; give the whole path"
        )
    return override
