"""Which source files a module imports, found by reading them and running none.

Imports inside functions count, and those under `if TYPE_CHECKING` do not. The search stays within
this project and the user's own modules, and does not enter installed libraries.
"""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

INSTALLED = Path(__file__).resolve().parents[1]
PACKAGES = ("pipeline", "scheduler")
_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]

Import = tuple[str, tuple[str, ...]]  # a module, and the names taken from it
Known = dict[str, tuple[Path | None, list[str]]]  # each name's file, and the names that it imports


def imported_files(
    modules: Iterable[str], through_ours: bool = True, known: Known | None = None
) -> dict[str, Path]:
    """Find the file of each of `modules` and of all that they import, directly or not.

    Searches that share one `known` look each name up once.
    """
    found: dict[str, Path] = {}
    pending, seen, known = list(modules), set(), {} if known is None else known
    while pending:
        name = pending.pop()
        if name in seen or (is_ours(name) and not through_ours):
            continue
        seen.add(name)
        file, imported = known[name] = known.get(name) or _look_up(name)
        if file:
            found[name] = file
        pending += imported
    return found


def _look_up(name: str) -> tuple[Path | None, list[str]]:
    file, imported = source_of(name), [name.rpartition(".")[0]] if "." in name else []
    for module, names in _imports(name, file)[0] if file else ():
        imported += [module, *(f"{module}.{each}" for each in names), *_exporters(module, names)]
    return file, imported


def is_ours(name: str) -> bool:
    return name.partition(".")[0] in PACKAGES


def is_library(file: Path) -> bool:
    return any(map(file.resolve().is_relative_to, _LIBRARIES)) or "site-packages" in file.parts


def source_of(name: str) -> Path | None:
    """Find a module's file. A library's module has none here, nor a name that is no module."""
    top, *rest = name.split(".")
    for place in [INSTALLED / top] if top in PACKAGES else _own_places(top):
        path = place.joinpath(*rest)
        for file in (path / "__init__.py", path.with_suffix(".py")):
            if file.is_file():
                return file
    return None


def _own_places(top: str) -> list[Path]:
    """Where a top-level module is, without its suffix. A namespace package may have several."""
    if top in sys.stdlib_module_names:
        return []
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [str(spec.origin).removesuffix(".py")]
    return [Path(place) for place in places if not is_library(Path(place))]


def _exporters(package: str, names: tuple[str, ...]) -> Iterator[str]:
    """Yield the modules behind a package's lazy names, which it declares for type checkers."""
    if (file := source_of(package)) and file.name == "__init__.py":
        for module, exported in _imports(package, file)[1]:
            if not names or set(names) & set(exported):
                yield module


def _imports(name: str, file: Path) -> tuple[list[Import], list[Import]]:
    package = name if file.name == "__init__.py" else name.rpartition(".")[0]
    return _parse(file.read_bytes(), package)


@lru_cache(maxsize=1024)
def _parse(source: bytes, package: str) -> tuple[list[Import], list[Import]]:
    """List the imports that run, and those that only a type checker sees."""
    real: list[Import] = []
    declared: list[Import] = []

    def visit(nodes: Iterable[ast.AST], found: list[Import]) -> None:
        for node in nodes:
            if isinstance(node, ast.Import):
                found += [(alias.name, ()) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found.append((module, tuple(alias.name for alias in node.names)))
            elif isinstance(node, ast.If) and _is_type_checking(node.test):
                visit(node.body, declared)
                visit(node.orelse, found)
            else:
                for block in ("body", "orelse", "finalbody", "handlers", "cases"):
                    visit(getattr(node, block, ()), found)

    # A file that cannot be imported fails, with its own message, wherever it is used.
    with suppress(SyntaxError, ValueError, ImportError):
        visit(ast.parse(source).body, real)
    return real, declared


def _is_type_checking(test: ast.expr) -> bool:
    return "TYPE_CHECKING" in (getattr(test, "id", None), getattr(test, "attr", None))
