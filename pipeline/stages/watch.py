"""For each stage, a file with the digests of its code, on which dvc.yaml makes it depend."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from pipeline.disk import read_json, sha256, write_json
from pipeline.errors import InputError
from pipeline.imports import INSTALLED, Known, imported_files, is_ours
from pipeline.settings.schema import ROLES, Settings
from pipeline.study import watched
from scheduler._moved import read_table

# This stage, and what only the first release's dvc.yaml names.
_UNLISTED = {"watch", "published", "segmentation", "task_output", "traffic"}


def run(settings: Settings, part: str) -> None:
    if part not in ("code", "own"):
        raise InputError(f"watch takes code or own, not {part}")
    params = settings.model_dump()
    own = read_json(watched.OWN_DIGESTS) if watched.OWN_DIGESTS.exists() else {}
    if part == "own":
        # A clone may lack the author's inputs, and then keeps what was made from them.
        absent = {stage: own[stage] for stage in watched.without_inputs(params) if stage in own}
        digests = watched.own_digests(params) | absent
        write_json(watched.OWN_DIGESTS, dict(sorted(digests.items())))
        return
    own = own if settings.watch["own"]["stage"] else {}
    digest = cache(sha256)
    for stage, files in code_of_stages(settings).items():
        digests = {file.relative_to(INSTALLED).as_posix(): digest(file) for file in files}
        write_json(watched.CODE_DIGESTS / stage, digests | own.get(stage, {}))


def code_of_stages(settings: Settings) -> dict[str, list[Path]]:
    """List each stage's source files, by its module and, where they differ, its part."""
    parts = {"fetch": ("videos", *ROLES), "curve": settings.tasks}
    classes, code, known = watched.code_run(settings.model_dump()), {}, Known()
    for module in sorted({f.stem for f in Path(__file__).parent.glob("[a-z]*.py")} - _UNLISTED):
        for stage in [f"{module}-{part}" for part in parts.get(module, ())] or [module]:
            modules = map(_module_of, classes.get(stage, ()))
            code[stage] = _code_of([f"{__package__}.{module}", *modules], known)
    return code


def _code_of(modules: Iterable[str], known: Known) -> list[Path]:
    files = [file for name, file in imported_files(modules, known=known).items() if is_ours(name)]
    folders = {file.parent for file in files if b"import jinja2\n" in file.read_bytes()}
    return sorted({*files, *(page for folder in folders for page in folder.rglob("*.html"))})


def _module_of(target: str) -> str:
    """Find the module that holds a class today. Its target stays, as it is in a shard's key."""
    module = watched.module_of(target)
    name = target[len(module) + 1 :]
    moved = read_table(INSTALLED / "pipeline/moved.txt").get(module, {})
    return moved.get(name, moved.get("", module)).partition(":")[0]
