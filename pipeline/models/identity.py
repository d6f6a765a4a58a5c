"""The digest of a model in transformers' layout, which keys its shards."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.disk import read_json, sha256

_SETTINGS = ("config.json", "preprocessor_config.json", "processor_config.json")
# transformers reads the first of these kinds of weights that a folder has.
_SAFETENSORS = (("model.safetensors",), ("model.safetensors.index.json", "*-of-*.safetensors"))
_PICKLES = (("pytorch_model.bin",), ("pytorch_model.bin.index.json", "*-of-*.bin"))
DOWNLOADED = (*_SETTINGS, *(pattern for kind in _SAFETENSORS for pattern in kind))


def loaded_files(folder: Path) -> list[Path]:
    """List the files of the folder that transformers reads."""
    kinds = (_matching(folder, patterns) for patterns in (*_SAFETENSORS, *_PICKLES))
    return _matching(folder, _SETTINGS) + next(filter(None, kinds), [])


def model_digest(folder: Path) -> str:
    """Give one SHA-256 over the names and contents of the files that are loaded."""
    # Release 0.3 misplaced the boxes of a processor that pads, so its shards must not serve.
    return listing_digest(loaded_files(folder), "padded\n" if is_padded(folder) else "")


def listing_digest(files: Iterable[Path], mark: str = "") -> str:
    listing = "".join(f"{sha256(file)}  {file.name}\n" for file in sorted(files))
    return hashlib.sha256((listing + mark).encode()).hexdigest()


def is_padded(folder: Path) -> bool:
    """Say whether the model's processor pads every frame to a fixed size."""
    for file in folder.glob("*processor_config.json"):
        with suppress(ValueError, AttributeError):  # Loading the model names a damaged file.
            settings = read_json(file)
            if pads(settings.get("image_processor", settings)):
                return True
    return False


def pads(processor: Mapping[str, Any]) -> bool:
    return bool(processor.get("pad_size")) and processor.get("do_pad") is not False


def _matching(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return [file for pattern in patterns for file in folder.glob(pattern) if file.name[0] != "."]
