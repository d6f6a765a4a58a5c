"""Finding and inspecting a user's own model class."""

import ast
import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.imports import imported_files, is_ours
from pipeline.models import opened
from pipeline.models.catalogue import BUILT_IN

SUPPLIED = ("device", "weights")


def load_class(target: str, setting: str = "_target_") -> type:
    """Import `module.Class`, looking in the working directory after the installed packages."""
    module_name, _, name = target.rpartition(".")
    if not module_name or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{setting}={target}: expected a dotted name such as my_models.MyClass")
    folder = str(Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    if not is_ours(module_name):
        opened.watch([module_name])
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module_name}.".startswith(f"{missing}."):
            raise InputError(
                f"{setting}={target}: there is no module {module_name}; "
                f"install it or put it in {folder}"
            ) from error
        raise InputError(
            f"{setting}={target}: importing {module_name} failed: {type(error).__name__}: {error}"
        ) from error
    found = getattr(module, name, None)
    if not isinstance(found, type):
        raise InputError(f"{setting}={target}: {module_name} has no class {name}")
    opened.watch(_own_modules(found))
    return found


def keywords(model: type) -> dict[str, inspect.Parameter]:
    """The constructor's named parameters."""
    return {
        name: parameter
        for name, parameter in inspect.signature(model).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def takes(model: type, option: str) -> bool:
    parameters = inspect.signature(model).parameters.values()
    return option in keywords(model) or any(p.kind is p.VAR_KEYWORD for p in parameters)


def own_options(model: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` without those that a built-in model left behind.

    Overriding `_target_` alone keeps the rest of the group's file. Such leftovers are recognised
    by being a built-in model's complete set, so a mistyped option is never mistaken for one.
    """
    left_behind: set[str] = set()
    for built_in in BUILT_IN.values():
        if built_in.options.model_fields.keys() <= options.keys():
            left_behind.update(built_in.options.model_fields)
    return {
        name: value
        for name, value in options.items()
        if name not in left_behind or takes(model, name)
    }


def check_options(model: type, options: Mapping[str, Any], has_weights: bool, role: str) -> None:
    named = keywords(model)
    for name in options:
        if name == "device":
            raise InputError(f"{role}.device cannot be set here; use the `device` setting")
        if not takes(model, name):
            known = ", ".join(name for name in named if name not in SUPPLIED) or "none"
            raise InputError(
                f"{role}.{name} is not an option of {model.__name__}, which has {known}"
            )
    if has_weights and "weights" not in named:
        raise InputError(f"{role}.weights is set, but {model.__name__} takes no `weights`")
    given = {*options, "device", *(["weights"] if has_weights else [])}
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in given:
            raise InputError(f"{model.__name__} needs {role}.{name}; add ++{role}.{name}=VALUE")


@contextmanager
def blamed(setting: str, kind: type) -> Iterator[None]:
    """Name the setting in any fault, and the line if it is in the user's file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None
    except (Exception, SystemExit) as error:
        if kind.__module__.startswith("pipeline.") or (file := source_file(kind)) is None:
            raise
        calls = traceback.extract_tb(error.__traceback__)
        lines = [call.lineno for call in calls if Path(call.filename).resolve() == file]
        place = f"{file.name}, line {lines[-1]}" if lines else file.name
        raise InputError(f"{setting}: {place}: {type(error).__name__}: {error}") from None


def source_file(model: type) -> Path | None:
    file = getattr(sys.modules.get(model.__module__), "__file__", None)
    return Path(file).resolve() if file else None


def source_digest(model: type) -> str:
    """A hash of the files of the class and its bases, blind to comments, docstrings and layout.

    The modules that they import and the files that they open count once they have been edited.
    """
    first = _opened_files(model)
    for file in helper_files(model):
        first[file] = opened.first_digest(model.__module__, file, _digest([file]))
    edited = sorted(file for file, digest in first.items() if _digest([file]) != digest)
    return _digest(_class_files(model) + edited)


def helper_files(model: type) -> list[Path]:
    """The user's modules that those of the class and its bases import, directly or not."""
    files = imported_files(_own_modules(model), through_ours=False)
    known = _class_files(model)
    return [file for name in sorted(files) if (file := files[name].resolve()) not in known]


def other_files(model: type) -> list[Path]:
    """Every file of the user's that the class rests on, except its own."""
    files = (*_class_files(model), *helper_files(model), *_opened_files(model))
    return [file for file in files if file != source_file(model)]


def _opened_files(model: type) -> dict[Path, str]:
    noted = (item for name in _own_modules(model) for item in opened.files_noted(name).items())
    return {file.absolute(): digest for file, digest in noted if file.suffix != ".py"}


def _own_modules(model: type) -> list[str]:
    return [base.__module__ for base in model.__mro__ if _is_users(base)]


def _class_files(model: type) -> list[Path]:
    files = (source_file(base) for base in model.__mro__ if _is_users(base))
    return list(dict.fromkeys(filter(None, files)))


def _digest(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        content = file.read_bytes()
        digest.update(_bare_code(content) if file.suffix == ".py" else content)
    return digest.hexdigest()


def _is_users(base: type) -> bool:
    package = base.__module__.partition(".")[0]
    return package not in {"pipeline", "torch", *sys.stdlib_module_names}


def _bare_code(source: bytes) -> bytes:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        documentable = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef
        if isinstance(node, documentable) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree).encode()
