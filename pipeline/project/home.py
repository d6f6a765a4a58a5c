"""Stand-ins for what a cluster's container may lack: a home, a user name and /var/tmp."""

import getpass
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.project.ownership import DVC_TMP
from pipeline.settings.params import cache_folder


def provide_home(params: Mapping[str, Any]) -> None:
    """Point the libraries into the cache where they could not write otherwise.

    Numba, Matplotlib, torch and Hugging Face all follow the XDG variables. Call this before they
    are imported.
    """
    if not (params.get("cache") and isinstance(params["cache"], str)):
        return  # Validation names the fault.
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, as pathlib raises where there is none
    if not (os.path.isdir(home) or _can_write(home)):  # noqa: PTH112, as it may be unreadable
        # Git and DVC fail on looking for their settings there.
        os.environ["HOME"] = str(cache_folder(params["cache"]) / "home")
    for variable, name, usual in (
        ("XDG_CACHE_HOME", "XDG_CACHE_HOME", ".cache"),
        ("MPLCONFIGDIR", "XDG_CONFIG_HOME", ".config"),
    ):
        folder = Path(os.getenv(variable) or os.getenv(name) or home / usual)
        if not _can_write(folder):
            os.environ[variable] = str(cache_folder(params["cache"]) / "home")
            # Models that a site has put there stay in use.
            if os.path.isdir(folder / "huggingface/hub"):  # noqa: PTH112, as it may be unreadable
                os.environ.setdefault("HF_HOME", str(folder / "huggingface"))
    if not _can_write(Path("/var/tmp/dvc/repo")):
        os.environ.setdefault("DVC_SITE_CACHE_DIR", str(DVC_TMP.absolute() / "site"))
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = str(os.getuid())


def _can_write(folder: Path) -> bool:
    """Try to write, since permissions say nothing of a read-only mount, nor of root."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return folder.is_absolute()
