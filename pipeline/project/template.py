"""The files that `aoi init` gives a folder, and the folder's record of what it was given.

That record is the common ancestor for `aoi upgrade`, which therefore needs no git history.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.scalarstring import LiteralScalarString

from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.imports import INSTALLED

VERSION = 1
# A wheel carries a copy of the template; an editable install has the checkout's own.
_PACKAGED = INSTALLED / "pipeline/project/template"
DEFAULTS = (_PACKAGED if _PACKAGED.is_dir() else INSTALLED) / "conf"
RECORD = Path(".aoi/template.yaml")
NAMES = ("conf", "dvc.yaml", ".dvc/config", ".dvc/.gitignore", ".dvcignore", "data/.gitignore")
# The first release kept no record in its folders.
_FIRST_RECORD = Path(__file__).with_name("first_template.yaml")
_OWN_CONFIG = """\
# Add only what differs from the installed defaults, such as `max_age: 50`. params.yaml lists them.
defaults:
  - aoi_defaults
  - _self_
PROFILE
  # - override detector: yolov8
hydra: {searchpath: ["${aoi.conf:}"]}
"""

Template = dict[str, str]  # each file's text, by its path in the folder


def installed_template() -> Template:
    """Give a new folder's files. Its conf/ has only what DVC needs, and a config.yaml."""
    files = read_files(DEFAULTS.parent, "conf/hydra_plugins", "conf/plots", *NAMES[1:])
    profile = read_text(DEFAULTS / "config.yaml").partition("- _self_\n")[2].partition("\n\n")[0]
    return files | {"conf/config.yaml": _OWN_CONFIG.replace("PROFILE", profile)}


def holds_only_overrides(conf: Path) -> bool:
    """Tell whether conf/ uses the installed defaults. The first two releases copied them all."""
    return bool(re.search(r"^[^#\n]*\baoi_defaults\b", read_text(conf / "config.yaml"), re.M))


def is_source_checkout(folder: Path) -> bool:
    return (folder / "pipeline/__init__.py").exists() and not (folder / "pipeline").is_symlink()


def is_outdated(folder: Path) -> bool:
    return not is_source_checkout(folder) and given_template(folder) != installed_template()


def given_template(folder: Path) -> Template:
    path = folder / RECORD if (folder / RECORD).exists() else _FIRST_RECORD
    try:
        record = YAML(typ="safe").load(path)
        needed = record["version"], _numbers(record["release"])
        if needed[0] > VERSION or needed[1] > _numbers(version("aoi-curves")):
            raise InputError(
                f"this folder is of release {record['release']}, which is later than the "
                f"installed {version('aoi-curves')}; upgrade aoi-curves"
            )
        return dict(record["files"])
    except (YAMLError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged; `git checkout {RECORD}` restores it") from None


def record_template(template: Template, folder: Path) -> None:
    files = {name: LiteralScalarString(text) for name, text in template.items()}
    with atomic_write(folder / RECORD) as file:
        file.write(b"# What this folder was given, for `aoi upgrade`. Commit it; do not edit it.\n")
        YAML().dump({"version": VERSION, "release": version("aoi-curves"), "files": files}, file)


def read_files(folder: Path, *names: str, pattern: str = "*") -> Template:
    """Read the named files that exist, and every file below the named folders."""
    texts = {}
    for path in (folder / name for name in names):
        for file in sorted(path.rglob(pattern)) if path.is_dir() else [path]:
            name = file.relative_to(folder)
            if file.is_file() and "__pycache__" not in name.parts:
                texts[name.as_posix()] = read_text(file)
    return texts


def read_text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text; save it as UTF-8") from None


def write_files(template: Template, folder: Path) -> None:
    for name, text in template.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@contextmanager
def conf_of(template: Template) -> Iterator[Path]:
    """Put the template's conf/ in a temporary folder, where Hydra can read it."""
    with TemporaryDirectory() as folder:
        write_files(template, Path(folder))
        yield Path(folder, "conf")


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]
