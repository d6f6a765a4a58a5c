"""Making a pipeline folder from the installed package."""

import logging
import os
import shutil
import subprocess
from pathlib import Path

from pipeline.errors import InputError
from pipeline.imports import INSTALLED, PACKAGES
from pipeline.project import template
from pipeline.settings.params import PARAMS, write_params

log = logging.getLogger(__name__)

# Without a closing slash, so that each may be a link.
_IGNORED = ("/.cache", "/.venv", "/dvc_plots", "/pipeline", "/scheduler", "__pycache__")
_COMMITTED = (*template.NAMES, str(template.RECORD), PARAMS.name)


def check_folder() -> None:
    for needed in ("conf/config.yaml", "dvc.yaml", ".dvc"):
        if not Path(needed).exists():
            raise InputError(
                f"{Path.cwd()} is not a pipeline folder, as it has no {needed}: "
                "change to one, or make one with `aoi init DIR`"
            )


def create_folder(folder: Path) -> None:
    """Fill `folder`, which may exist and hold other things. Nothing is overwritten."""
    from pipeline.project.compose import compose_params

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    if taken := [name for name in (*_COMMITTED, *PACKAGES) if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already holds {', '.join(taken)}; name another folder")
    files = template.installed_template()
    template.write_files(files, folder)
    template.record_template(files, folder)
    for group in ("profile", "task"):
        (folder / "conf" / group).mkdir()
    write_params(compose_params(folder / "conf"), folder)
    link_packages(folder)
    keep_links_out_of_git(folder)
    _start_repository(folder)


def keep_links_out_of_git(folder: Path) -> None:
    """Have git ignore the links, which hold a local path. The first release committed them."""
    with (folder / ".gitignore").open("a+", errors="surrogateescape") as gitignore:
        gitignore.seek(0)
        text = gitignore.read()
        lines = [f"{pattern}\n" for pattern in _IGNORED if pattern not in text.splitlines()]
        if lines:
            gitignore.write("\n" * (text[-1:] not in ("", "\n")) + "".join(lines))
    if in_git_checkout(folder) and shutil.which("git"):
        _git(folder, "rm", "--cached", "--force", "--quiet", "--ignore-unmatch", *PACKAGES)


def uncommitted(folder: Path, *others: str) -> list[str]:
    """List those of a study's files, and of these others, that git has yet to record."""
    if not (in_git_checkout(folder) and shutil.which("git")):
        return []

    def differs(name: str) -> bool:
        command = ["git", "--no-optional-locks", "status", "--porcelain", "--", name]
        return bool(subprocess.run(command, cwd=folder, capture_output=True).stdout)

    return list(filter(differs, (*_COMMITTED, ".gitignore", *others)))


def link_packages(folder: Path) -> None:
    """Point the folder's `pipeline` and `scheduler` at the installed code.

    dvc.yaml depends on files under these names, so an upgrade makes just the stages stale whose
    code it changed. In a checkout they are the source itself, and stay as they are.
    """
    for name in PACKAGES:
        link, code = folder / name, INSTALLED / name
        if link.is_symlink() and link.resolve() != code:
            link.unlink()
        if not link.exists():
            link.symlink_to(code, target_is_directory=True)
        elif link.resolve() != code:
            log.warning(
                "DVC watches %s, but the code that runs is %s; `pip install -e .` makes them one",
                link.resolve(),
                code,
            )


def in_git_checkout(folder: Path) -> bool:
    """Tell whether a repository holds `folder`. One that ignores it is of no use to DVC."""
    folder = folder.resolve()
    if not any((parent / ".git").exists() for parent in (folder, *folder.parents)):
        return False
    if not shutil.which("git"):
        return True
    ignored = subprocess.run(["git", "check-ignore", "dvc.yaml"], cwd=folder, capture_output=True)
    return ignored.returncode != 0


def _start_repository(folder: Path) -> None:
    """`dvc exp run` needs a commit to start from. An enclosing repository is left alone."""
    if in_git_checkout(folder) or not shutil.which("git"):
        return
    steps = (
        ["init", "--quiet"],
        ["add", "--", *_COMMITTED, ".gitignore"],
        ["commit", "--quiet", "--message", "Start an aoi-curves pipeline"],
    )
    if not all(_git(folder, *step) for step in steps):
        log.warning("`aoi run` works without a commit; `dvc exp run` needs one")


def _git(folder: Path, *words: str) -> bool:
    done = subprocess.run(["git", *words], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
        log.warning("`git %s` failed (%s)", words[0], cause)
    return not done.returncode
