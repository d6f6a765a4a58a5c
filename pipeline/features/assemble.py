"""Joining shards into the folders that `store` reads, one shard in memory at a time."""

import io
import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.disk import atomic_write, read_json, write_json
from pipeline.errors import InputError
from pipeline.features.pictures import choose_samples, read_pictures
from pipeline.features.plan import Extraction, Tasks
from pipeline.features.shards import read_shard, records_of, split_records
from pipeline.features.store import (
    GAP_SIZES,
    INDEX,
    SAMPLED_MASKS,
    VERSION,
    format_name,
    formats_of,
    way_folder,
)

KINDS = ("masks", "boxes", "samples")
PROVENANCE = "provenance.json"
STAGING = ".aoi-staging"


def check_replaceable(output: Path) -> None:
    """Refuse to replace anything that extraction did not write."""
    for kind in KINDS:
        folder = output / kind
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            continue
        with suppress(OSError, ValueError, KeyError, TypeError):
            if read_json(folder / INDEX)["format"] in formats_of(kind):
                continue
        raise InputError(f"{folder} would be replaced, but is not an extraction's; move it away")


def assemble(videos: Sequence[Tasks], extraction: Extraction, output: Path) -> None:
    """Earlier outputs stay as they are until the new ones are complete."""
    staging = output / STAGING
    shutil.rmtree(staging, ignore_errors=True)
    try:
        _write_all(videos, extraction, staging)
        for kind in KINDS:
            with suppress(FileNotFoundError):
                (output / kind).rename(staging / f"old-{kind}")
            (staging / kind).rename(output / kind)
        (staging / PROVENANCE).replace(output / PROVENANCE)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write_all(videos: Sequence[Tasks], extraction: Extraction, folder: Path) -> None:
    exact = extraction.feature_precision == "fp32"
    entries: dict[str, list[dict[str, Any]]] = {kind: [] for kind in KINDS}
    devices: dict[str, Counter[str]] = {"segmenter": Counter(), "detector": Counter()}
    headers = {kind: _header(kind) for kind in KINDS}
    for number, tasks in enumerate(videos):
        video = tasks[0].video
        frames = extraction.frames_of(video)
        about = {
            "name": video.name,
            "sha256": video.sha256,
            "frames": len(frames),
            "height": video.height,
            "width": video.width,
            "fps": video.fps,
            "start": frames.start,
            "step": frames.step,
        }
        masks, boxes, samples = (folder / kind / str(number) for kind in KINDS)
        measured = extraction.measured(video)
        if extraction.segmenter:
            kept = _write_masks(tasks, exact, masks, devices["segmenter"])
            entries["masks"].append(about | {"exact": exact})
            if not measured.all():
                headers["masks"] = _header(SAMPLED_MASKS)
        if measured.all():
            pictures = {index: _kept_picture(*kept[index]) for index in choose_samples(list(kept))}
        else:
            offered = np.flatnonzero(measured).tolist() or range(len(frames))
            pictures = read_pictures(video, frames, choose_samples(offered))
        if extraction.detector:
            _write_boxes(tasks, boxes, devices["detector"])
            entries["boxes"].append(about)
        for parts in zip(*(task.ways for task in tasks), strict=True):
            way = parts[0].way
            assert way
            if way in extraction.mask_ways:
                _write_masks(parts, True, way_folder(masks, way.name), Counter())
            if way in extraction.box_ways:
                _write_boxes(parts, way_folder(boxes, way.name), Counter())
        for index, picture in pictures.items():
            with atomic_write(samples / f"{index}.jpg") as file:
                file.write(picture)
        entries["samples"].append(about | {"indices": list(pictures)})
    for kind in KINDS:
        write_json(folder / kind / INDEX, headers[kind] | {"videos": entries[kind]})
    used = {role: dict(sorted(counts.items())) for role, counts in devices.items()}
    write_json(folder / PROVENANCE, _header("provenance") | {"devices": used})


def _write_masks(
    tasks: Tasks, exact: bool, folder: Path, devices: Counter[str]
) -> dict[int, tuple[Path, int]]:
    """Join the masks, and give the shard and slot of each frame that is kept as a picture."""
    streams = ["truth"] if exact else ["truth", "received"]
    frames = sum(len(task.frames) for task in tasks)
    sizes = {name: np.zeros(frames, "<i8") for name in (*streams, "feature")}
    sampled, first = {}, 0
    with ExitStack() as stack:
        files = {n: stack.enter_context(atomic_write(folder / f"{n}.bin")) for n in streams}
        for task in tasks:
            if source := task.masks or task.borrowed:
                shard = read_shard(source)
                records = records_of(shard)
                for position in task.positions:
                    record = records[position]
                    for name, file in files.items():
                        sizes[name][first + position] = file.write(getattr(record, name))
                    sizes["feature"][first + position] = record.feature_bytes
                    devices[record.device] += 1
                for slot, position in enumerate(shard["sampled"].tolist()):
                    sampled[first + position] = source, slot
            first += len(task.frames)
    for name in streams:
        _write_column(folder / f"{name}.sizes.npy", [sizes[name]])
    _write_column(folder / "feature_bytes.npy", [sizes["feature"]])
    _write_gaps(tasks, folder)
    return sampled


def _write_boxes(tasks: Tasks, folder: Path, devices: Counter[str]) -> None:
    counts: list[np.ndarray] = []
    sizes: list[np.ndarray] = []
    with atomic_write(folder / "boxes.bin") as file:
        for task in tasks:
            assert task.boxes
            shard = read_shard(task.boxes)
            file.write(shard["boxes"].tobytes())
            counts.append(shard["counts"])
            sizes += [shard["sizes"]] if task.way else []
            devices[str(shard["device"])] += len(task.frames)
    _write_column(folder / "counts.npy", counts)
    _write_column(folder / "feature_bytes.npy", sizes)
    _write_gaps(tasks, folder)


def _write_gaps(tasks: Tasks, folder: Path) -> None:
    _write_column(folder / GAP_SIZES, [read_shard(t.gaps)["sizes"] for t in tasks if t.gaps])


def _kept_picture(shard: Path, slot: int) -> bytes:
    return split_records("samples", read_shard(shard))[slot]


def _write_column(path: Path, parts: Sequence[np.ndarray]) -> None:
    if not parts:
        return
    # Saved straight to a file, NumPy reports a full disk without its error number.
    content = io.BytesIO()
    np.save(content, np.concatenate(parts))
    with atomic_write(path) as file:
        file.write(content.getbuffer())


def _header(kind: str) -> dict[str, Any]:
    return {"format": format_name(kind), "version": VERSION}
