"""People's masks as the labels stage stores them, and as they stand in for a segmenter's."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from pipeline.features.packing import mask_words, pack_union, words_per_mask
from pipeline.features.store import PackedMasks, VideoMasks
from pipeline.labels.masks.pixels import OBJECT, UNKNOWN
from pipeline.sampling.sample import Sample
from pipeline.sources.recording import Video
from pipeline.study.outputs import DATA, INPUTS, read_all_losses, write_losses

MASKS = INPUTS / "masks.npz"
MASK_ACCURACY = DATA / "mask_accuracy.csv"

# By frame: the objects and the unknown pixels, each as `pack_union` gives them.
Records = Mapping[int, tuple[bytes, bytes]]


def pack_masks(masks: Iterable[tuple[int, np.ndarray]]) -> Records:
    return {
        frame: (pack_union(mask[None] == OBJECT), pack_union(mask[None] == UNKNOWN))
        for frame, mask in masks
    }


def write_masks(path: Path, videos: Mapping[str, Records]) -> None:
    index, records = {}, {}
    for name, frames in videos.items():
        index[name] = np.array([(frame, *map(len, pair)) for frame, pair in frames.items()], "<i8")
        records[name] = np.frombuffer(b"".join(map(b"".join, frames.values())), np.uint8)
    write_losses(path, index=index, records=records)


def read_mask_labels(path: Path) -> dict[str, Records]:
    videos: dict[str, Records] = {}
    for name, arrays in read_all_losses(path).items():
        frames, sizes = arrays["index"][:, 0].tolist(), arrays["index"][:, 1:]
        parts = [part.tobytes() for part in np.split(arrays["records"], sizes.cumsum()[:-1])]
        videos[name] = dict(zip(frames, zip(parts[::2], parts[1::2], strict=True), strict=True))
    return videos


class HeldMasks(PackedMasks):
    """Masks that are kept in memory, compressed. An empty record is a hole."""

    def __init__(self, records: list[bytes], height: int, width: int) -> None:
        self._records, self._size = records, (height, width)
        self.shape = (len(records), words_per_mask(height, width))
        self.measured = np.array(list(map(bool, records)))

    def _read(self, positions: range, words: np.ndarray) -> None:
        for row, position in zip(words, positions, strict=True):
            if record := self._records[position]:
                row[:] = mask_words(record)


def labels_at(records: Records, video: Video, frames: range) -> PackedMasks:
    """The masks of the extracted frames."""
    objects, unknown = (
        HeldMasks([records.get(f, (b"", b""))[part] for f in frames], video.height, video.width)
        for part in (0, 1)
    )
    objects.unknown = unknown
    return objects


def as_segmenter(
    records: Records, video: Video, frames: range, sample: Sample | None
) -> VideoMasks:
    """For `segmenter=labels`, on the frames that a model would have been given."""
    if sample:
        sample.check([(video, frames)])
        chosen = np.array(frames)[sample.measured(video, frames)].tolist()
        records = {frame: records[frame] for frame in chosen if frame in records}
    masks = labels_at(records, video, frames)
    sizes = np.array([len(records[frame][0]) if frame in records else 0 for frame in frames])
    about = video.name, len(frames), video.height, video.width, video.fps, frames.start, frames.step
    return VideoMasks(*about, truth=masks, received=masks, feature_bytes=sizes)
