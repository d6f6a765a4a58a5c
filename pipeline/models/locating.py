"""What a `weights` setting names: a file, a folder, or a model on the hub."""

import re
from pathlib import Path

from pipeline.errors import InputError

HUB_ID = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*(@\w[\w./-]*)?")
SUFFIXES = (".safetensors", ".pth", ".pt", ".ckpt", ".bin", ".onnx")


def is_hub_id(text: str) -> bool:
    """`owner/model`, unless that could be meant as a path: it has the ending of a checkpoint, or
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
