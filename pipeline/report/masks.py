"""The segmenter's masks against people's: right, missed and false pixels on a few frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image

from pipeline.labels.masks.accuracy import sort_pixels
from pipeline.report.frames import overlay
from pipeline.tasks.clip import Clip


@dataclass(frozen=True)
class MaskPicture:
    rank: str
    frame: int  # of the video
    iou: float
    jpeg: bytes


def telling_frames(ious: Mapping[int, float]) -> dict[int, str]:
    """The worst, the lower quartile and the median of the scored frames, by index."""
    order = sorted(ious, key=ious.__getitem__)
    places = {"the median": len(order) // 2, "the lower quartile": len(order) // 4, "the worst": 0}
    return {order[place]: rank for rank, place in places.items()}


def draw_masks(clip: Clip, index: int, jpeg: bytes) -> bytes:
    people = clip.mask_labels
    assert clip.masks and people and people.unknown
    pixels = sort_pixels(clip.masks.mask(index), people.mask(index), people.unknown.mask(index))
    with Image.open(BytesIO(jpeg)) as file:
        frame = np.asarray(file.convert("RGB").resize((clip.width, clip.height)))
    found, truth = (pixels["right"] | pixels[kind] for kind in ("false", "missed"))
    return overlay(frame, truth, found, np.empty((0, 4)))
