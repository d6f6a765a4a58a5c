"""What the models saw in each video: boxes against labels on a few frames, and counts over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw

from pipeline.boxes.matching import compare
from pipeline.curves.health import empty_share, flicker_share
from pipeline.labels.accuracy import AccuracyRow
from pipeline.regions import Region
from pipeline.report.frames import encoded, picture_of
from pipeline.report.style import COLOURS
from pipeline.tasks.clip import Clip, box_counts

MOST_SHOWN = 12
# The figures' hues, made bright enough to stand out on asphalt.
KEY = {
    "found": "#45D0FF",
    "missed": "#F0E442",
    "false": "#FF5A1F",
    "ignored": "#FFFFFF",
    "region": "#CC79A7",
}
_LONG_SIDE = 960
_UNLABELLED_PICTURES = 2
_DIMMED = 0.35


@dataclass(frozen=True)
class Picture:
    frame: int  # of the video
    tally: Mapping[str, int]
    jpeg: bytes


@dataclass(frozen=True, eq=False)
class CameraCounts:
    """`found` and `labelled` count the boxes in each extracted frame, with NaN at a hole."""

    name: str
    frames: range
    held_out: int
    found: np.ndarray
    labelled: np.ndarray
    cover: float | None = None
    accuracy: AccuracyRow | None = None
    pictures: Sequence[Picture] = ()

    @classmethod
    def of(
        cls, clip: Clip, frames: range, cover: float | None, accuracy: AccuracyRow | None
    ) -> "CameraCounts":
        unknown = [None] * clip.frames
        found, labelled = (box_counts(boxes or unknown) for boxes in (clip.boxes, clip.labels))
        return cls(clip.name, frames, clip.held_out, found, labelled, cover, accuracy)

    @property
    def has_boxes(self) -> bool:
        return bool(np.isfinite(self.found).any())

    @property
    def mean_count(self) -> float:
        return float(np.nanmean(self.found)) if self.has_boxes else np.nan

    @property
    def empty(self) -> float:
        return empty_share(self.found)

    @cached_property
    def flicker(self) -> float:
        return flicker_share(self.found)

    @property
    def scored(self) -> np.ndarray:
        """The indices of the frames that have both boxes and labels."""
        return np.flatnonzero(np.isfinite(self.found + self.labelled))


def most_doubtful(cameras: Sequence[CameraCounts]) -> list[CameraCounts]:
    """Pick as many cameras as a page can show, by lowest F1 and then by flicker."""
    return sorted(
        cameras, key=lambda c: (c.accuracy.f1 if c.accuracy else 1, -np.nan_to_num(c.flicker))
    )[:MOST_SHOWN]


def draw_pictures(
    camera: CameraCounts, clip: Clip, region: Region, jpegs: Mapping[int, bytes]
) -> list[Picture]:
    """Draw the labelled frames among `jpegs`, worst first; without labels, the busiest."""
    indices = [index for index in jpegs if index in camera.scored]
    if not indices:
        busiest = sorted(jpegs, key=lambda index: -np.nan_to_num(camera.found[index], nan=-1))
        indices = sorted(busiest[:_UNLABELLED_PICTURES])
    pictures = []
    for index in indices:
        boxes = sort_boxes(clip, index)
        tally = {kind: len(rows) for kind, rows in boxes.items() if kind != "ignored"}
        jpeg = _draw(jpegs[index], clip, region, boxes)
        pictures.append(Picture(camera.frames[index], tally, jpeg))
    return sorted(pictures, key=lambda p: -p.tally.get("missed", 0) - p.tally.get("false", 0))


def sort_boxes(clip: Clip, index: int) -> dict[str, np.ndarray]:
    """Sort one frame's boxes by their entry in `KEY`."""
    found, labels, ignored = (
        frames[index] if frames else None for frames in (clip.boxes, clip.labels, clip.ignored)
    )
    if found is None or labels is None:
        return {} if found is None else {"found": found}
    result = compare(found, labels, ignored)
    return {
        "ignored": np.empty((0, 4)) if ignored is None else ignored,
        "found": found[result.hit],
        "missed": labels[result.missed],
        "false": found[result.false],
    }


def _draw(jpeg: bytes, clip: Clip, region: Region, boxes: Mapping[str, np.ndarray]) -> bytes:
    scale = _LONG_SIDE / max(clip.width, clip.height)
    width, height = (max(round(side * scale), 1) for side in (clip.width, clip.height))
    pixels = picture_of(jpeg, height, width)
    x, y = (np.arange(width) + 0.5) / scale, (np.arange(height)[:, None] + 0.5) / scale
    outside = ~region.contains(x, y)
    pixels[outside] = pixels[outside] * _DIMMED
    image = Image.fromarray(pixels)
    draw = ImageDraw.Draw(image)
    for polygon in (*region.kept, *region.ignored):
        corners = (polygon * scale).clip(-1e5, 1e5).tolist()
        draw.line([tuple(corner) for corner in (*corners, corners[0])], KEY["region"], width=4)
    for kind, rows in boxes.items():
        for box in (rows[:, :4] * scale).clip(-_LONG_SIDE, 2 * _LONG_SIDE).tolist():
            (left, right), (top, bottom) = sorted(box[::2]), sorted(box[1::2])
            thickness = 3 if kind in ("missed", "false") else 2
            draw.rectangle((left, top, right, bottom), outline=KEY[kind], width=thickness)
    # Thin coloured lines bleed if the colour is kept at half the resolution.
    return encoded(image, "JPEG", quality=80, subsampling=0)


def draw_counts(axes: Axes, camera: CameraCounts) -> None:
    frames = np.array(camera.frames)
    for label, counts, colour in (
        ("detected", camera.found, COLOURS[0]),
        ("labelled", camera.labelled, "black"),
    ):
        if (known := np.isfinite(counts)).any():
            # A line cannot show a frame that stands between two holes.
            alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
            axes.plot(frames, counts, color=colour, linewidth=0.9, label=label)
            axes.plot(frames[alone], counts[alone], ".", color=colour, markersize=3)
    if camera.held_out < len(frames):
        axes.axvspan(frames[camera.held_out], frames[-1], color="0.93", zorder=0, label="held out")
    axes.set(xlabel="Frame", ylabel="Boxes", ylim=(0, max(axes.get_ylim()[1], 1)))
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
