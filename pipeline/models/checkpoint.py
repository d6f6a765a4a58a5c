"""Reading torch checkpoints without running code from them.

Torch's weights-only mode refuses every name that it was not given. It is given stand-ins: a layer
can be restored but not constructed, and a record of training becomes an empty object.
"""

import importlib
import pickle
import pickletools
import re
import warnings
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import nn

from pipeline.errors import InputError
from pipeline.models.devices.runtime import is_out_of_memory

# What training leaves beside the weights: scores, settings, optimisers and losses.
_RECORDS = re.compile(
    r"(argparse|datetime|numpy|omegaconf|pathlib|typing|torch\.optim|torch\.torch_version)\..+"
    r"|builtins\.(bool|dict|float|int|list|long|range|slice|str|tuple)|types\.SimpleNamespace"
    r"|torch\.nn\.modules\.loss\..+|ultralytics\.(yolo|utils|models)\..+|dill\._dill\._create_array"
    r"|(clip|mobileclip|ultralytics\.nn\.text_model)\..+"  # They made a model's class embeddings.
)
_TABLES = re.compile(r"collections\.defaultdict|(easydict|yacs)\..+|.*lightning.*\.AttributeDict")
_CONVERT = 'if you trust it, convert it with the command under "Checkpoints" in docs/models.md'


class Skipped:
    """Takes the place of a record."""

    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, _: Any) -> None:
        pass


class _Table:
    """Takes the place of a kind of dict, whose items the pickle goes on to set."""

    def __new__(cls, *_: Any) -> Any:
        return OrderedDict()


def read_checkpoint(
    path: Path,
    kind: str,
    role: str,
    allowed: Sequence[Any] = (),
    *,
    packages: Sequence[str] = (),
    renamed: Mapping[str, str] | None = None,
) -> Any:
    """The content of `path`: tensors, plain data, the `allowed` classes, and the layers of torch
    and of `packages`. `renamed` gives today's names of layers that have moved."""
    fix = f"set {role}.weights to a {kind} checkpoint, or to null to download one"
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}; {fix}")
    try:
        with loading(path):
            if _is_safetensors(path):
                return load_file(path)
            stand_ins = [
                (stand_in, name)
                for name in _names_in(path)
                if (stand_in := _stand_in((renamed or {}).get(name, name), packages))
            ]
            return _load(path, [*stand_ins, *allowed])
    except (PermissionError, InputError):
        raise
    except Exception as error:  # Stray bytes fail in the unpickler with almost any exception.
        if foreign := re.search(r"GLOBAL ([\w.]+)", str(error)):
            raise InputError(
                f"{path}: refers to {foreign[1]}, which is no part of a {kind} checkpoint "
                f"and could run code, so it was not loaded; {_CONVERT}, or {fix}"
            ) from error
        if isinstance(error, pickle.UnpicklingError) and zipfile.is_zipfile(path):
            raise InputError(
                f"{path}: was saved in a way that torch's weights-only mode does not read; "
                f"{_CONVERT}, or {fix}"
            ) from error
        raise InputError(
            f"{path}: is not a PyTorch checkpoint or a safetensors file, or is cut short; {fix}"
        ) from error


@contextmanager
def loading(path: Path) -> Iterator[None]:
    """Keep a lack of memory from passing for a damaged file."""
    try:
        yield
    except (MemoryError, RuntimeError, OSError) as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(
            f"{path}: ran out of memory while loading these {path.stat().st_size / 1e6:,.0f} MB; "
            "free some, or lower executor.workers, or on Slurm raise executor.memory_gb"
        ) from error


def _is_safetensors(path: Path) -> bool:
    """Tell by the content, since the files in the hub's cache have no ending."""
    with path.open("rb") as file:
        return file.read(10)[8:] == b'{"'


def _load(path: Path, allowed: Sequence[Any]) -> Any:
    # On exit `safe_globals` withdraws all it was given, even what the host program had allowed.
    already = torch.serialization.get_safe_globals()
    added = [entry for entry in allowed if entry not in already]
    with torch.serialization.safe_globals(added), warnings.catch_warnings(action="ignore"):
        # Mapped, the workers on one machine share a single copy of the weights.
        return torch.load(path, "cpu", weights_only=True, mmap=zipfile.is_zipfile(path))


def _names_in(path: Path) -> list[str]:
    if zipfile.is_zipfile(path):
        return torch.serialization.get_unsafe_globals_in_checkpoint(path)
    with path.open("rb") as file:
        # In torch's old format, the content is the fourth pickle.
        steps = [step for _ in range(4) for step in pickletools.genops(file)]
    names = {str(name) for step, name, _ in steps if step.name == "GLOBAL"}
    return [name.replace("__builtin__ ", "builtins ").replace(" ", ".") for name in names]


def _stand_in(name: str, packages: Sequence[str]) -> Any:
    if _RECORDS.fullmatch(name):
        return Skipped
    if _TABLES.fullmatch(name):
        return _Table
    module, _, attribute = name.rpartition(".")
    if name.startswith(tuple(f"{package}." for package in ("torch.nn", *packages))):
        with suppress(ImportError, AttributeError):
            layer = getattr(importlib.import_module(module), attribute)
            if isinstance(layer, type) and issubclass(layer, nn.Module):
                return restorable(layer)
    return {"builtins.getattr": _forward_method, "dill._dill._load_type": _dill_type}.get(name)


def restorable(layer: type[nn.Module]) -> type:
    """A pickle may call what it may name, and some constructors evaluate strings or download."""

    def refuse(*_: Any) -> None:
        raise TypeError("a checkpoint restores a layer; it does not construct one")

    def restore(self: nn.Module, state: dict[str, Any]) -> None:
        self.__class__ = layer
        self.__setstate__(state)

    return type(layer.__name__, (layer,), {"__init__": refuse, "__setstate__": restore})


def _forward_method(owner: Any, name: str) -> Any:
    """Fused layers and old segmentation heads keep a method as an attribute."""
    layer = owner if isinstance(owner, type) else type(owner)
    if issubclass(layer, nn.Module) and name in ("forward", "forward_fuse"):
        return getattr(owner, name)
    raise pickle.UnpicklingError("GLOBAL builtins.getattr")


def _dill_type(name: str) -> type:
    """Ultralytics once saved with dill wherever that was installed, and dill names `set` so."""
    if name != "set":
        raise pickle.UnpicklingError("GLOBAL dill._dill._load_type")
    return set
