"""Rendered traffic seen from above, with every vehicle's box known."""

import uuid
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.opencv import file_name, import_cv2
from pipeline.sources.generated.car_following import LONGEST_CAR, draw_speeds, drive_lane
from pipeline.sources.video import count_frames

cv2 = import_cv2()

FPS = 10
MIN_SIZE = 32
_PAINTS = np.array(
    [
        (238, 238, 234), (200, 204, 210), (28, 30, 36), (190, 36, 40), (30, 66, 160),
        (232, 190, 48), (22, 74, 52), (120, 180, 226), (96, 22, 34), (226, 120, 36),
    ]
)  # fmt: skip
_GLASS = (24, 34, 48)
_MARKING = (205, 205, 195)


class Scene:
    """A two-way road with stop-and-go waves. The seed sets its layout and its traffic.

    A longer scene with the same seed and size starts with the same frames.
    """

    def __init__(self, seed: int, frames: int, width: int, height: int) -> None:
        if seed < 0 or frames < 1:
            raise InputError(
                f"A generated scene needs a seed of 0 or more and at least one frame, "
                f"not seed {seed} and {frames} frames."
            )
        if min(width, height) < MIN_SIZE or width % 2 or height % 2:
            raise InputError(
                f"A generated scene's width and height must be even and at least {MIN_SIZE}, "
                f"not {width}×{height}."
            )
        self.seed, self.frames, self.width, self.height = seed, frames, width, height
        layout = self._random(0)
        lane_counts = layout.integers(2, 4, 2)
        lane_height = height * layout.uniform(0.115, 0.135)
        median = height * layout.uniform(0.03, 0.07)
        top = (height - lane_counts.sum() * lane_height - median) * layout.uniform(0.3, 0.7)

        self._road = _paint_verge(layout, width, height)
        self._sprites: list[np.ndarray] = []
        self._placements: list[np.ndarray] = []
        asphalt, mean_gap = layout.uniform((98, 0.07), (122, 0.14))
        speeds = draw_speeds(self._random(1), frames)
        for side, lanes in enumerate(lane_counts):
            edges = top + lane_height * np.arange(lanes + 1)
            _paint_carriageway(self._road, layout, edges, asphalt)
            for lane in range(lanes):
                looks = self._random(2, side, lane)
                for trip in drive_lane(self._random(3, side, lane), speeds, mean_gap, frames):
                    sprite = _paint_vehicle(looks, trip.length, width, lane_height)
                    left = np.rint(trip.front * width).astype(int) - sprite.shape[1]
                    if side == 0:
                        sprite, left = sprite[:, ::-1].copy(), width - left - sprite.shape[1]
                    centre = edges[lane] + lane_height * looks.uniform(0.45, 0.55)
                    self._place(sprite, trip.first_frame, left, round(centre - len(sprite) / 2))
            top = edges[-1] + median

        rows = np.concatenate([np.empty((0, 4), int), *self._placements])
        self._rows = rows[np.argsort(rows[:, 0], kind="stable")]
        self._first_row = np.searchsorted(self._rows[:, 0], np.arange(frames + 1))
        self._placements.clear()

    def frame(self, index: int) -> np.ndarray:
        """(height, width, 3) uint8 RGB."""
        picture = self._road.copy()
        for part, left, top in self._visible(index):
            picture[top : top + part.shape[0], left : left + part.shape[1]] = part
        return picture

    def boxes(self, index: int) -> np.ndarray:
        """(vehicles, 4) integers: left, top, right, bottom, cut to the frame."""
        boxes = [
            (left, top, left + part.shape[1], top + part.shape[0])
            for part, left, top in self._visible(index)
        ]
        return np.array(boxes, dtype=np.int64).reshape(-1, 4)

    def mask(self, index: int) -> np.ndarray:
        """(height, width) booleans, true on vehicles."""
        mask = np.zeros((self.height, self.width), dtype=bool)
        for left, top, right, bottom in self.boxes(index).tolist():
            mask[top:bottom, left:right] = True
        return mask

    def write(self, path: Path) -> None:
        """Save as MPEG-4 video, whole or not at all. Name it `.mp4` or `.avi`."""
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
        codec, size = cv2.VideoWriter.fourcc(*"mp4v"), (self.width, self.height)
        try:
            writer = cv2.VideoWriter(file_name(temporary), cv2.CAP_FFMPEG, codec, FPS, size)
            try:
                for index in range(self.frames if writer.isOpened() else 0):
                    writer.write(cv2.cvtColor(self.frame(index), cv2.COLOR_RGB2BGR))
            finally:
                writer.release()
            # OpenCV's writer does not report a full disk.
            if count_frames(temporary) != self.frames:
                raise InputError(
                    f"Could not write the video {path}. Check that its folder is writable, that "
                    "the disk has room and that the name ends in .mp4 or .avi."
                )
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def _place(self, sprite: np.ndarray, first_frame: int, left: np.ndarray, top: int) -> None:
        frame = first_frame + np.arange(len(left))
        in_view = (left > -sprite.shape[1]) & (left < self.width)
        shown = in_view & (frame >= 0) & (frame < self.frames)
        columns = np.broadcast_arrays(frame[shown], len(self._sprites), left[shown], top)
        self._placements.append(np.column_stack(columns))
        self._sprites.append(sprite)

    def _visible(self, index: int) -> list[tuple[np.ndarray, int, int]]:
        """The part of each vehicle that is in the frame, with its left and top."""
        if not 0 <= index < self.frames:
            raise IndexError(f"frame {index} of a scene with {self.frames} frames")
        rows = self._rows[self._first_row[index] : self._first_row[index + 1]].tolist()
        return [
            (self._sprites[vehicle][:, max(-left, 0) : self.width - left], max(left, 0), top)
            for _, vehicle, left, top in rows
        ]


def _mottle(random: np.random.Generator, width: int, height: int, cells: int) -> np.ndarray:
    """(height, width, 1) smooth noise of about unit size."""
    coarse = random.standard_normal((cells // 2, cells))
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)[..., None]


def _paint_verge(random: np.random.Generator, width: int, height: int) -> np.ndarray:
    grass = random.uniform((76, 108, 56), (128, 132, 80))
    texture = 7 * _mottle(random, width, height, 14) + 4 * _mottle(random, width, height, 90)
    picture = np.clip(grass + texture, 0, 255).astype(np.uint8)
    for x, y, radius, shade in random.uniform((0, 0, 0.02, 0.5), (1, 1, 0.05, 0.8), (40, 4)):
        centre, colour = (int(x * width), int(y * height)), (grass * shade).tolist()
        cv2.circle(picture, centre, int(radius * height), colour, cv2.FILLED, cv2.LINE_AA)
    return picture


def _paint_carriageway(
    picture: np.ndarray, random: np.random.Generator, edges: np.ndarray, asphalt: float
) -> None:
    height, width = picture.shape[:2]
    line = max(1, round(height / 180))
    rows = np.rint(edges).astype(int)
    paved = slice(max(rows[0] - 2 * line, 0), rows[-1] + 3 * line)
    wear = 2.5 * _mottle(random, width, height, 10) + 1.5 * _mottle(random, width, height, 120)
    picture[paved] = (asphalt + wear + (0, 1, 4))[paved]
    dashes = (np.arange(width) * 12 / width + random.random()) % 1 < 0.4
    for row in rows[1:-1]:
        picture[row : row + line, dashes] = _MARKING
    for row in rows[[0, -1]]:
        picture[row : row + line] = _MARKING


def _paint_vehicle(
    random: np.random.Generator, length: float, frame_width: int, lane_height: float
) -> np.ndarray:
    """A car or a truck heading right."""
    is_truck = length > LONGEST_CAR
    columns = max(2, round(length * frame_width))
    rows = max(2, round(lane_height * (0.58 if is_truck else random.uniform(0.44, 0.52))))
    paint = _PAINTS[random.integers(len(_PAINTS))] + random.integers(-10, 11, 3)
    sprite = np.full((rows, columns, 3), paint, dtype=np.uint8)
    inset = max(1, rows // 8)

    def fill(start: float, stop: float, colour: ArrayLike, margin: int) -> None:
        sprite[margin : rows - margin, round(start * columns) : round(stop * columns)] = colour

    if is_truck:
        fill(0, 0.76, random.integers(205, 240), 0)
        fill(0.88, 0.95, _GLASS, inset)
    else:
        fill(0.14, 0.76, _GLASS, inset)
        fill(0.25, 0.6, np.minimum(paint + 14, 255), inset)
    return sprite
