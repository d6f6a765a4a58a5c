"""Shard files: what one model made of one run of frames.

A shard is an .npz archive followed by the SHA-256 of its cache name and of the archive, so
that damage is noticed, and so is a file that has ended up under another shard's name.

A run's masks are in one shard for all its frames, or in parts that hold a sample of them. A frame
has the same record in each, so any of them can serve any sample. A part is named after the whole
shard and its own frames.
"""

import hashlib
import io
import json
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.disk import TEMPORARY_SUFFIX, atomic_write

# Part of every key, so releases with different formats can share a cache. Raise it whenever the
# same models would give other bytes.
VERSION = 1
FOLDER = "shards"
SERIES_NAME = re.compile(r"(masks|boxes|gaps)-[0-9a-f]{32}")
SHARD_NAME = re.compile(r"[0-9]+-[0-9]+(\.[0-9a-f]{16})?\.shard")
TEMPORARY_NAME = re.compile(r"\.[0-9a-f]{32}" + re.escape(TEMPORARY_SUFFIX))
_DIGEST_BYTES = hashlib.sha256().digest_size

Arrays = dict[str, np.ndarray]


class LostShardError(Exception):
    """A shard is missing or damaged, and has to be computed again."""


def series_folder(cache: Path, kind: str, identity: Mapping[str, Any]) -> Path:
    """The folder for all shards of one video and one model."""
    key = json.dumps({"version": VERSION, **identity}, sort_keys=True)
    return cache / FOLDER / f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def shard_path(series: Path, frames: range) -> Path:
    return series / f"{frames[0]:07d}-{frames[-1]:07d}.shard"


def cache_name(path: Path) -> str:
    """A shard's name, wherever the cache is."""
    return f"{path.parent.name}/{path.name}"


def write_shard(path: Path, arrays: Mapping[str, Any]) -> None:
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    with atomic_write(path) as file:
        file.write(archive.getbuffer())
        file.write(_digest(path, archive.getbuffer()))


def read_shard(path: Path) -> Arrays:
    with np.load(io.BytesIO(_checked_archive(path)), allow_pickle=False) as archive:
        return dict(archive)


def is_sound(path: Path) -> bool:
    try:
        _checked_archive(path)
    except LostShardError:
        return False
    return True


def remove_abandoned(series: Path) -> None:
    """Remove what killed workers left half written. Writing a shard takes moments."""
    for path in series.glob(f".*{TEMPORARY_SUFFIX}"):
        with suppress(OSError):
            if TEMPORARY_NAME.fullmatch(path.name) and time.time() - path.stat().st_mtime > 3600:
                path.unlink()


def join_records(name: str, records: Sequence[bytes]) -> Arrays:
    """Store byte strings as two arrays: their bytes and their lengths."""
    return {
        name: np.frombuffer(b"".join(records), np.uint8),
        f"{name}_sizes": np.array([len(record) for record in records], "<i8"),
    }


def split_records(name: str, arrays: Arrays) -> list[bytes]:
    offsets = [0, *np.cumsum(arrays[f"{name}_sizes"])]
    return [arrays[name][start:stop].tobytes() for start, stop in pairwise(offsets)]


def _checked_archive(path: Path) -> memoryview:
    try:
        content = memoryview(path.read_bytes())
    except FileNotFoundError:
        raise LostShardError(f"{path} is missing") from None
    archive = content[:-_DIGEST_BYTES]
    if _digest(path, archive) != content[-_DIGEST_BYTES:]:
        raise LostShardError(f"{path} is damaged")
    return archive


def _digest(path: Path, archive: memoryview) -> bytes:
    digest = hashlib.sha256(cache_name(path).encode())
    digest.update(archive)
    return digest.digest()


class MaskRecord(NamedTuple):
    truth: bytes
    received: bytes  # empty when the feature is sent exactly
    attention: bytes
    feature_bytes: int
    device: str


Records = dict[int, MaskRecord]  # by position in the run


def part_path(whole: Path, positions: Sequence[int]) -> Path:
    digest = hashlib.sha256(np.array(positions, "<i8").tobytes()).hexdigest()
    return whole.with_suffix(f".{digest[:16]}{whole.suffix}")


def whole_path(shard: Path) -> Path:
    return shard.with_name(shard.name.partition(".")[0] + shard.suffix)


def shards_by_run(series: Path) -> dict[Path, list[Path]]:
    """List the shards that exist for each run, whole or part, under the whole one's path."""
    found = defaultdict(list)
    for path in sorted(series.glob("*.shard"), reverse=True):
        if SHARD_NAME.fullmatch(path.name):
            found[whole_path(path)].append(path)
    return found


def sound_records(shards: Iterable[Path]) -> dict[Path, Records]:
    """Damaged shards are passed over, so that their frames are computed again."""
    found = {}
    for shard in shards:
        with suppress(LostShardError):
            found[shard] = records_of(read_shard(shard))
    return found


def records_of(arrays: Arrays) -> Records:
    count = len(arrays["feature_bytes"])
    columns = (
        split_records("truth", arrays),
        split_records("received", arrays) or [b""] * count,
        split_records("attention", arrays),
        arrays["feature_bytes"].tolist(),
        np.broadcast_to(arrays.get("devices", arrays["device"]), count).tolist(),
    )
    positions = arrays.get("positions", np.arange(count)).tolist()
    return dict(zip(positions, map(MaskRecord, *columns), strict=True))


def to_arrays(records: Records, run_frames: int, pictures: Mapping[int, bytes]) -> Arrays:
    positions = sorted(records)
    in_order = [records[position] for position in positions]
    truth, received, attention, sizes, devices = zip(*in_order, strict=True)
    arrays = {
        "feature_bytes": np.array(sizes, "<i8"),
        "sampled": np.array(list(pictures), "<i8"),
        **join_records("truth", truth),
        **join_records("received", [record for record in received if record]),
        **join_records("attention", attention),
        **join_records("samples", list(pictures.values())),
        "device": np.array(devices[-1]),
    }
    if len(set(devices)) > 1:
        arrays["devices"] = np.array(devices)
    if len(positions) < run_frames:
        arrays["positions"] = np.array(positions, "<i8")
    return arrays
