"""Sample frames, overlaid with the masks and boxes that a receiver holds, or people drew."""

from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from pipeline.features.store import VideoBoxes, VideoMasks
from pipeline.labels.masks.accuracy import sort_pixels
from pipeline.tasks.clip import Clip, box_counts

_WIDTH = 480
_AGREED, _MISSED, _STALE = (0, 114, 178), (240, 228, 66), (213, 94, 0)


@dataclass(frozen=True)
class StaleFrame:
    age: int
    loss: float | None  # of the masks
    count: int | None
    jpeg: bytes


@dataclass(frozen=True)
class MaskPicture:
    rank: str
    frame: int  # of the video
    iou: float
    jpeg: bytes


def sample_strip(
    frames: Mapping[int, Path], masks: VideoMasks, boxes: VideoBoxes, max_age: int, stride: int
) -> tuple[int, list[StaleFrame]]:
    """Call `clip_strip` on a video's stored masks and boxes."""
    found = boxes.by_frame()
    size = masks.frames, masks.height, masks.width
    clip = Clip(masks.name, *size, held_out=masks.frames, masks=masks, boxes=found)
    return clip_strip(frames, clip, max_age, stride)


def clip_strip(
    frames: Mapping[int, Path], clip: Clip, max_age: int, stride: int
) -> tuple[int, list[StaleFrame]]:
    """Pick the busiest kept frame that is late enough for every age, and draw its overlays."""
    masks, unbroken = clip.masks, clip.unbroken
    known = masks.measured if masks else np.ones(clip.frames, bool)
    counts = np.nan_to_num(box_counts(clip.boxes or [None] * clip.frames))
    index = max(frames, key=lambda i: (known[i], min(unbroken[i], max_age * stride), counts[i], i))
    ages = [
        a for a in range(min(max_age, unbroken[index] // stride) + 1) if known[index - a * stride]
    ]
    wanted = (0, 1, max(max_age // 10, 1), max_age) if known[index] else ()
    frame = picture_of(frames[index].read_bytes(), clip.height, clip.width)
    truth = held = masks.mask(index) if masks else np.zeros(frame.shape[:2], bool)
    strip = []
    for age in sorted({min(ages, key=lambda age: (abs(age - goal), -age)) for goal in wanted}):
        sent, loss = index - age * stride, None
        if masks:
            held = masks.received.mask(sent)
            union = np.count_nonzero(truth | held)
            loss = 100 * np.count_nonzero(truth ^ held) / union if union else 0.0
        boxes = clip.boxes[sent] if clip.boxes else None
        picture = overlay(frame, truth, held, np.empty((0, 4)) if boxes is None else boxes)
        strip.append(StaleFrame(age, loss, None if boxes is None else len(boxes), picture))
    return index, strip


def telling_frames(ious: Mapping[int, float]) -> dict[int, str]:
    """Name the worst, the lower quartile and the median of the scored frames, by index."""
    order = sorted(ious, key=ious.__getitem__)
    places = {"the median": len(order) // 2, "the lower quartile": len(order) // 4, "the worst": 0}
    return {order[place]: rank for rank, place in places.items()}


def draw_masks(clip: Clip, index: int, jpeg: bytes) -> bytes:
    people = clip.mask_labels
    assert clip.masks and people and people.unknown
    pixels = sort_pixels(clip.masks.mask(index), people.mask(index), people.unknown.mask(index))
    found, truth = (pixels["right"] | pixels[kind] for kind in ("false", "missed"))
    return overlay(picture_of(jpeg, clip.height, clip.width), truth, found, np.empty((0, 4)))


def overlay(frame: np.ndarray, truth: np.ndarray, held: np.ndarray, boxes: np.ndarray) -> bytes:
    canvas = frame.astype(np.float32)
    for where, colour in (
        (truth & held, _AGREED),
        (truth & ~held, _MISSED),
        (held & ~truth, _STALE),
    ):
        canvas[where] = 0.4 * canvas[where] + 0.6 * np.array(colour)
    scale = _WIDTH / frame.shape[1]
    size = (_WIDTH, max(round(frame.shape[0] * scale), 1))
    image = Image.fromarray(canvas.astype(np.uint8)).resize(size)
    draw = ImageDraw.Draw(image)
    for box in boxes:
        left, right = sorted((box[[0, 2]] * scale).tolist())
        top, bottom = sorted((box[[1, 3]] * scale).tolist())
        draw.rectangle((left, top, right, bottom), outline="white", width=2)
    return encoded(image, "JPEG", quality=85)


def picture_of(jpeg: bytes, height: int, width: int) -> np.ndarray:
    """Decode and resize to (height, width, 3) bytes of RGB."""
    with Image.open(BytesIO(jpeg)) as file:
        return np.array(file.convert("RGB").resize((width, height)))


def encoded(image: Image.Image, kind: str, **options: object) -> bytes:
    image.save(content := BytesIO(), kind, **options)
    return content.getvalue()
