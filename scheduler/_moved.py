"""Keeps released names importable after they move, as a package's `moved.txt` lists them.

A line of that table is an old name and a new one:

    old.module              new.module              the whole module
    module:name             new.module:new_name     one name
    module:Class.method     new.module:function     a method, now a function of the object
    module:Class.attribute  new.module:function()   a property, likewise

An old module that is gone becomes the new one itself. One that is still there, often as a package,
takes the names that it lacks from the new one. The left side of the other lines names the module
as it is called today. Nothing in the project imports an old name.
"""

import sys
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from inspect import Signature, signature
from pathlib import Path
from types import ModuleType
from typing import Any


def keep_old_names(package_file: str) -> None:
    """Make a package's old names importable. Call this from its `__init__`, with `__file__`."""
    sys.meta_path.insert(0, _Finder(read_table(Path(package_file).with_name("moved.txt"))))


def read_table(path: Path) -> dict[str, dict[str, str]]:
    """Map each module's old names to their new ones. The name "" is the whole module."""
    table: dict[str, dict[str, str]] = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        if words := line.partition("#")[0].split():
            old, new = words
            module, _, name = old.partition(":")
            table.setdefault(module, {})[name] = new
    return table


def on_first_use(module: str, names: dict[str, str]) -> Callable[[str], Any]:
    """Make a module's `__getattr__`, which imports each of `names` only when it is asked for."""

    def __getattr__(name: str) -> Any:
        if name in names:
            return _resolve(names[name])
        if name == "__all__":  # for `import *`
            homes = [sys.modules[module], *([import_module(names[""])] if "" in names else [])]
            known = {*names, *(each for home in homes for each in vars(home))}
            return sorted(each for each in known if each.isidentifier() and each[0] != "_")
        if "" in names and not name.startswith("__"):
            # Not a module of this package that has yet to be imported.
            folders = vars(sys.modules[module]).get("__path__", [])
            if not PathFinder.find_spec(f"{module}.{name}", folders):
                return getattr(import_module(names[""]), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return __getattr__


def _resolve(name: str) -> Any:
    module, _, inner = name.removesuffix("()").partition(":")
    return reduce(getattr, inner.split("."), import_module(module))


class _Finder:
    """Finds the modules that have old names, and itself loads those that are gone."""

    def __init__(self, table: dict[str, dict[str, str]]) -> None:
        self._table = table

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._table:
            return None
        spec, names = PathFinder.find_spec(name, path), self._table[name]
        if spec and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin, names)
            return spec
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._table[module.__name__][""])


class _WithOldNames(SourceFileLoader):
    def __init__(self, name: str, path: str, names: dict[str, str]) -> None:
        super().__init__(name, path)
        self._names = names

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", on_first_use(module.__name__, self._names))
        if "__all__" in vars(module):
            module.__all__ += filter(str.isidentifier, self._names)  # type: ignore[attr-defined]
        for old, new in self._names.items():
            owner, _, attribute = old.rpartition(".")
            if owner:
                setattr(getattr(module, owner), attribute, _Method(new))


class _Method:
    def __init__(self, new: str) -> None:
        self._new = new

    def __get__(self, instance: object, owner: type) -> Any:
        function = _resolve(self._new)
        if self._new.endswith("()"):
            return property(function).__get__(instance, owner)

        @wraps(function)
        def method(*arguments: Any, **keywords: Any) -> Any:
            return function(*arguments, **keywords)

        first, *rest = signature(function).parameters.values()
        vars(method)["__signature__"] = Signature([first.replace(name="self"), *rest])
        return method.__get__(instance, owner)
