"""People's masks as the labels stage stores them, and as they stand in for a segmenter's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.features.packing import mask_words, words_per_mask
from pipeline.features.store import PackedMasks, VideoMasks
from pipeline.sources.recording import Video
from pipeline.study.outputs import DATA, INPUTS, read_all_losses, write_losses

MASKS = INPUTS / "masks.npz"
MASK_ACCURACY = DATA / "mask_accuracy.csv"
_NOTABLE_SHARE = 0.01


class Record(NamedTuple):
    """One frame's masks, each as `pack_union` gives it."""

    objects: bytes = b""
    unknown: bytes = b""
    is_sampled: bool = True  # whether `segmenter=labels` has it


Records = Mapping[int, Record]  # by the frame's number in the video


def write_masks_file(path: Path, videos: Mapping[str, Records]) -> None:
    index, data = {}, {}
    for name, records in videos.items():
        rows = [(f, len(r.objects), len(r.unknown), r.is_sampled) for f, r in records.items()]
        content = b"".join(record.objects + record.unknown for record in records.values())
        index[name], data[name] = np.array(rows, "<i8"), np.frombuffer(content, np.uint8)
    write_losses(path, index=index, data=data)


def read_masks_file(path: Path) -> dict[str, Records]:
    videos: dict[str, Records] = {}
    for name, arrays in read_all_losses(path).items():
        index = arrays["index"]
        parts = map(bytes, np.split(arrays["data"], index[:, 1:3].cumsum()))
        videos[name] = {
            frame: Record(next(parts), next(parts), bool(is_sampled))
            for frame, _, _, is_sampled in index.tolist()
        }
    return videos


class InMemory(PackedMasks):
    def __init__(self, records: list[bytes], height: int, width: int) -> None:
        self._records, self._size = records, (height, width)
        self.shape = (len(records), words_per_mask(height, width))
        self.measured = np.array(list(map(bool, records)))

    def _read(self, positions: range, words: np.ndarray) -> None:
        for row, position in zip(words, positions, strict=True):
            if record := self._records[position]:
                row[:] = mask_words(record)


def labels_at(records: Records, video: Video, frames: range) -> PackedMasks:
    """Give the masks of the extracted frames."""
    found = [records.get(frame, Record()) for frame in frames]
    masks = InMemory([record.objects for record in found], video.height, video.width)
    masks.unknown = InMemory([record.unknown for record in found], video.height, video.width)
    return masks


def undecided_note(task: str, truths: Sequence[PackedMasks]) -> str | None:
    """Say what share of people's masks no score counts, if it is enough to move the error."""
    objects = undecided = 0
    for truth in truths:
        if truth.unknown is not None:
            for frame in np.flatnonzero(truth.measured).tolist():
                objects += int(np.bitwise_count(truth[frame]).sum())
                undecided += int(np.bitwise_count(truth.unknown[frame]).sum())
    if (share := undecided / max(objects + undecided, 1)) < _NOTABLE_SHARE:
        return None
    return (
        f"the labels leave undecided {share:.0%} of the pixels that are not background, and the "
        f"{task} error leaves those out. Mistakes gather at the objects' edges, so that lowers "
        "the error and raises a count of cameras"
    )


@dataclass(frozen=True, eq=False)
class _FromLabels(VideoMasks):
    labelled: np.ndarray

    @property
    def measurable(self) -> np.ndarray:
        return self.labelled


def as_segmenter(records: Records, video: Video, frames: range) -> VideoMasks:
    """Give the labels as a segmenter's output, whose feature is the compressed mask."""
    sampled = {frame: record for frame, record in records.items() if record.is_sampled}
    masks = labels_at(sampled, video, frames)
    sizes = np.array([len(sampled.get(frame, Record()).objects) for frame in frames])
    about = video.name, len(frames), video.height, video.width, video.fps, frames.start, frames.step
    return _FromLabels(*about, masks, masks, sizes, np.isin(frames, list(records)))
