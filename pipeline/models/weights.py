"""What a `weights` setting names, which of its files are loaded, and the digest that keys them."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.disk import read_json, sha256
from pipeline.errors import InputError

_SETTINGS = ("config.json", "preprocessor_config.json", "processor_config.json")
# transformers reads the first of these kinds of weights that a folder has.
_SAFETENSORS = (("model.safetensors",), ("model.safetensors.index.json", "*-of-*.safetensors"))
_PICKLES = (("pytorch_model.bin",), ("pytorch_model.bin.index.json", "*-of-*.bin"))
DOWNLOADED = (*_SETTINGS, *(pattern for kind in _SAFETENSORS for pattern in kind))

HUB_ID = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*(@\w[\w./-]*)?")
SUFFIXES = (".safetensors", ".pth", ".pt", ".ckpt", ".bin", ".onnx")


def is_hub_id(text: str) -> bool:
    """Say whether it is `owner/model`. It is a path instead if it ends as a checkpoint does, or if
    there is a folder `owner` here."""
    owner, _, model = text.partition("@")[0].partition("/")
    is_path = text.lower().endswith(SUFFIXES) or Path(owner).exists()
    return bool(model and HUB_ID.fullmatch(text)) and not is_path


def as_read(path: Path, reads: str | None) -> Path:
    """A model's folder and its one file are the same weights. This is the one that is read."""
    if reads == "file" and path.is_dir() and len(files := checkpoints_in(path)) == 1:
        return files[0]
    is_beside = path.name == "model.safetensors" and path.with_name("config.json").is_file()
    return path.parent if reads == "folder" and is_beside else path


def checkpoints_in(folder: Path) -> list[Path]:
    """A copy of a hub repository may also hold the same weights as a pickle."""
    found = (sorted(folder.glob(f"[!.]*{suffix}")) for suffix in SUFFIXES)
    return next(filter(None, found), [])


def check_one_file(folder: Path, role: str) -> None:
    if folder.is_dir():
        names = ", ".join(file.name for file in checkpoints_in(folder))
        raise InputError(
            f"{role}.weights={folder} is a folder that holds {names or 'no weights'}; "
            "name one file with the whole model"
        )


def loaded_files(folder: Path) -> list[Path]:
    """List the files of the folder that transformers reads."""
    kinds = (_matching(folder, patterns) for patterns in (*_SAFETENSORS, *_PICKLES))
    return _matching(folder, _SETTINGS) + next(filter(None, kinds), [])


def weights_digest(path: Path) -> str:
    """The SHA-256 of a file, or one over the names and contents of a folder's visible files."""
    if not path.exists():
        raise InputError(f"{path}: there are no such weights; check the `weights` setting")
    if path.is_file():
        return sha256(path)
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")):
        name = file.relative_to(path)
        if file.is_file() and not any(part.startswith(".") for part in name.parts):
            digest.update(f"{name.as_posix()}\0{sha256(file)}\n".encode())
    return digest.hexdigest()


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
