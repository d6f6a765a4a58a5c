"""What the labels stage leaves in data/inputs, so that no later stage parses a user's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.study.outputs import INPUTS, read_losses, write_losses

if TYPE_CHECKING:
    from pipeline.labels import Labels

TRUTH = INPUTS / "labels.npz"
BOXES = INPUTS / "boxes.npz"  # for `detector=labels`
LABELS_RECORD = INPUTS / "labels.json"


def write_boxes(path: Path, videos: Mapping[str, "Labels"]) -> None:
    arrays: dict[str, dict[str, np.ndarray]] = {"boxes": {}}
    for name, labels in videos.items():
        for kind, by_frame in (("boxes", labels.boxes), ("ignored", labels.ignored)):
            frames = sorted(by_frame)
            counts = np.array([(frame, len(by_frame[frame])) for frame in frames], np.int64)
            rows = np.concatenate([np.empty((0, 5)), *(by_frame[frame] for frame in frames)])
            arrays.setdefault(kind, {})[name] = rows
            arrays.setdefault(f"{kind}_frames", {})[name] = counts.reshape(-1, 2)
    write_losses(path, **arrays)


def read_by_frame(path: Path, kind: str = "boxes") -> dict[str, dict[int, np.ndarray]]:
    """Read each video's `boxes`, or its `ignored` ones, by frame."""
    rows, videos = read_losses(path, kind), {}
    for name, table in read_losses(path, f"{kind}_frames").items():
        frames, counts = table.T
        boxes = np.split(rows[name], counts.cumsum())[:-1]
        videos[name] = dict(zip(frames.tolist(), boxes, strict=True))
    return videos
