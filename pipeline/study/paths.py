"""Paths in a study's records, written so that they are the same on every machine.

A file in the study is named from its folder. One in the cache is named as if the cache were
`.cache`, and one in Hugging Face's as if that were `.huggingface`, wherever they are.
"""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipeline.settings.params import PARAMS, cache_folder

_CACHE, _HUB = ".cache/", ".huggingface/"


def without_machine(record: Any) -> Any:
    folders = _folders(with_hub="models--" in str(record))

    def rename(text: str) -> str:
        # A path may stand inside a warning, but not inside a longer path.
        for name, folder in folders.items():
            text = f" {text}".replace(f" {folder}/", f" {name}")[1:]
        return text

    return map_text(record, rename)


def on_this_machine(record: Any) -> Any:
    folders = _folders(with_hub=_HUB in str(record))

    def locate(text: str) -> str:
        if not text.startswith((_CACHE, _HUB)):
            return text
        name, _, rest = text.partition("/")
        path = folders.get(f"{name}/", Path(name)) / rest
        return text if Path(text).exists() and not path.exists() else str(path)

    return map_text(record, locate)


def _folders(with_hub: bool) -> dict[str, Path]:
    """Give the folders by their names in records. Hugging Face's takes a slow import to find."""
    folders = {}
    if with_hub and find_spec("huggingface_hub"):
        from huggingface_hub.constants import HF_HUB_CACHE

        folders[_HUB] = Path(HF_HUB_CACHE).absolute()
    if PARAMS.exists():
        folders[_CACHE] = cache_folder()
    return folders | {"": Path.cwd()}


def map_text(tree: Any, change: Callable[[str], str]) -> Any:
    """Copy a tree of mappings and lists, with `change` applied to each text in it."""
    if isinstance(tree, dict):
        return {name: map_text(branch, change) for name, branch in tree.items()}
    if isinstance(tree, list | tuple):
        return [map_text(branch, change) for branch in tree]
    return change(tree) if isinstance(tree, str) else tree
