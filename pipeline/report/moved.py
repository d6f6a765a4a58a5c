"""Pictures of a receiver: its flow on a frame, and a loop of the truth, the held and the moved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from pipeline.receivers.field import PACE, VELOCITY
from pipeline.receivers.flow import Flow
from pipeline.report.frames import encoded, overlay, picture_of

_WIDTH = 640
_ARROWS_ACROSS = 24
_PANEL_WIDTH = 320
_SECONDS = 4  # that a loop takes
_NO_BOXES = np.empty((0, 4))


@dataclass(frozen=True)
class ReceiverView:
    """What the page shows of one task's receiver on one video."""

    task: str
    video: str
    arrows: bytes | None  # a JPEG, for `flow`
    arrow_frames: float
    loop: bytes | None  # an animated WebP
    still: bytes | None  # the loop's middle picture, as a JPEG
    oldest: int  # the loop's last age, in slots


def draw_flow(frame: np.ndarray, flow: Flow, boxes: np.ndarray) -> tuple[bytes, float]:
    """Draw arrows wherever some of the (n, 4) boxes were. Give how many frames an arrow spans."""
    height, width = frame.shape[:2]
    spacing, scale = width / _ARROWS_ACROSS, _WIDTH / width
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    _, cell, counts = np.unique(centres // spacing, axis=0, return_inverse=True, return_counts=True)
    sums = np.transpose([np.bincount(cell.ravel(), axis) for axis in centres.T])
    places = (sums / counts[:, None])[counts > 1]
    here = flow.field.at(places)
    velocities = here[:, VELOCITY] * here[:, PACE, None]
    fast = np.quantile(np.hypot(*velocities.T), 0.9) if len(places) else 0
    frames = float(f"{1.2 * spacing / fast:.1g}") if fast > 1e-6 else 1.0

    image = Image.fromarray(frame).resize((_WIDTH, max(round(height * scale), 1)))
    draw = ImageDraw.Draw(image)
    # As complex numbers, a product turns the head's two strokes.
    for start, step in zip(
        places @ (1, 1j) * scale, velocities @ (1, 1j) * frames * scale, strict=True
    ):
        tip, back = start + step, -step * min(0.4, 6 / (abs(step) + 1e-9))
        points = [start, tip, tip + back * (1 + 0.6j), tip, tip + back * (1 - 0.6j)]
        for colour, thickness in (("black", 4), ("#f0e442", 2)):
            draw.line([(point.real, point.imag) for point in points], colour, thickness)
    return encoded(image, "JPEG", quality=85), frames


def draw_loop(scenes: Sequence[tuple[np.ndarray, Mapping[str, np.ndarray]]]) -> tuple[bytes, bytes]:
    """Give the animation and its middle picture.

    A scene is a frame, and the masks or boxes of its panels by their titles, the truth first.
    """
    pictures = []
    for frame, panels in scenes:
        truth, size = next(iter(panels.values())), frame.shape[:2]
        height = max(round(_PANEL_WIDTH * size[0] / size[1]), 1)
        picture = Image.new("RGB", (len(panels) * (_PANEL_WIDTH + 4) - 4, height + 22), "white")
        for place, (title, shown) in enumerate(panels.items()):
            if shown.dtype == bool:
                jpeg = overlay(frame, truth, shown, _NO_BOXES)
            else:
                jpeg = overlay(frame, np.zeros(size, bool), np.zeros(size, bool), shown)
            left = place * (_PANEL_WIDTH + 4)
            picture.paste(Image.fromarray(picture_of(jpeg, height, _PANEL_WIDTH)), (left, 22))
            ImageDraw.Draw(picture).text((left, 2), title, "black", font_size=15)
        pictures.append(picture)
    first, *rest = pictures
    options = {"append_images": rest, "duration": 1000 * _SECONDS // len(pictures), "loop": 0}
    loop = encoded(first, "WEBP", save_all=True, quality=60, **options)
    return loop, encoded(pictures[len(pictures) // 2], "JPEG", quality=80)
