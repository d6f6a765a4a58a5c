"""SAM's and YOLOv8's checkpoints as their makers publish them, checked by SHA-256."""

import re
from pathlib import Path

from pipeline.errors import InputError
from pipeline.sources.download import transfer

_SAM = "https://dl.fbaipublicfiles.com/segment_anything/"
_YOLO = "https://github.com/ultralytics/assets/releases/download/v8.4.0/"

# File name: where it is published, its SHA-256 and its size.
KNOWN_WEIGHTS: dict[str, tuple[str, str, int | None]] = {
    "sam_vit_b_01ec64.pth": (
        _SAM,
        "ec2df62732614e57411cdcf32a23ffdf28910380d03139ee0f4fcbe91eb8c912",
        375_042_383,
    ),
    "sam_vit_l_0b3195.pth": (
        _SAM,
        "3adcc4315b642a4d2101128f611684e8734c41232a17c648ed1693702a49a622",
        1_249_524_607,
    ),
    "sam_vit_h_4b8939.pth": (
        _SAM,
        "a7bf3b02f3ebf1267aba913ff637d9a2d5c33d3173bb679e46d9f338c26f262e",
        2_564_550_879,
    ),
    "yolov8s.pt": (_YOLO, "1f47a78bf100391c2a140b7ac73a1caae18c32779be7d310658112f7ac9aa78a", None),
    "yolov8x.pt": (
        _YOLO,
        "3df4ada6b4dad6d657868f2fdf7faecfb34dcfccf3a25c4b82079064718524c8",
        136_890_692,
    ),
}


def fetch_weights(
    file_name: str, cache: Path, *, url: str | None = None, sha256: str | None = None
) -> Path:
    """A checkpoint in the cache. `url` (of the file) and `sha256` replace the published ones."""
    return transfer.fetch_checked(*_locate(file_name, cache, url, sha256))


def describe_weights(
    file_name: str, cache: Path, *, url: str | None = None, sha256: str | None = None
) -> transfer.Remote:
    """What `fetch_weights` would do. A published file of known size needs no network."""
    address, target, digest = _locate(file_name, cache, url, sha256)
    size = KNOWN_WEIGHTS[file_name][2] if url is None and sha256 is None else None
    if size and not any(target.parent.glob(f"{file_name}*")):
        return transfer.Remote(file_name, address, size, size)
    return transfer.describe_checked(address, target, digest)


def cached_weights(
    file_name: str, cache: Path, *, url: str | None = None, sha256: str | None = None
) -> Path | None:
    """The checkpoint, if `fetch_weights` has already got it."""
    target = _locate(file_name, cache, url, sha256)[1]
    return target if target.is_file() else None


def _locate(
    file_name: str, cache: Path, url: str | None, sha256: str | None
) -> tuple[str, Path, str]:
    if file_name in KNOWN_WEIGHTS:
        folder, published, _ = KNOWN_WEIGHTS[file_name]
        url, sha256 = url or folder + file_name, sha256 or published
    if not url or not sha256:
        raise InputError(
            f"No download is known for {file_name}. Choose one of {', '.join(KNOWN_WEIGHTS)}, "
            "or give both its URL and its SHA-256, or the path of a local copy."
        )
    if not re.fullmatch(r"[0-9a-fA-F]{64}", sha256):
        raise InputError(f"The SHA-256 of {file_name} must be 64 hex digits, not {sha256!r}.")
    if Path(file_name).name != file_name or file_name in ("", ".."):
        raise InputError(f"{file_name!r} must be a plain file name, without a folder.")
    sha256 = sha256.lower()
    # A folder per content, so that a mirror's different file never replaces the published one.
    return url, transfer.downloads_folder(cache) / "weights" / sha256[:12] / file_name, sha256
