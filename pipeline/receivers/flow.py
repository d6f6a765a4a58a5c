"""`flow` learns the paths of a fixed camera's objects, and moves a stale update along them.

Each object keeps its shape, and grows or shrinks with the perspective. It moves at its own speed
if the update carries one, and otherwise at the usual speed of its place. How far to trust that is
chosen for each age on frames that the flow was not fitted to. A trust of 0 holds.
"""

from collections.abc import Mapping, Sequence
from itertools import product, starmap
from typing import Any

import numpy as np

from pipeline.boxes.tracked import Tracked
from pipeline.boxes.tracking import track
from pipeline.errors import InputError
from pipeline.receivers.base import Mover
from pipeline.receivers.doubts import doubts
from pipeline.receivers.field import CHANNELS, Field, Steps
from pipeline.receivers.moving import Style, edges_of, move_boxes
from pipeline.receivers.pairs import Batch, Pairs, own_pairs
from pipeline.receivers.speeds import followed_boxes, motion_by_frame
from pipeline.tasks.clip import Clip

# Of longer footage it learns from this many stretches, so that time and memory stay flat.
STRETCHES, STRETCH_FRAMES = 20, 120
_PARTS = 3  # Each is scored by a flow that was fitted to the others.
_TRIED_UPDATES = 150
_TRIED_AGES = 100
_STYLE_AGES = 6
# The share of the age for which objects are moved. Of equally good ones, the first is taken.
TRUSTS = (0.0, 1.0, 0.9, 1.1, 0.75, 1.25, 0.5)
_FEWEST_PAIRS = 24
_BLOCKS = 8  # stretches of time, whose spread gives the noise of a gain
_STANDARD_ERRORS = 3.0
_LEAST_GAIN = 0.03  # of the loss of holding
# The styles to try for an update without speeds, and for one with them, which may mislead.
_USUAL = [Style(1.0, 0.0), Style(0.0, 0.0)]
_STYLES = _USUAL, [*starmap(Style, product((1.0, 0.5, 0.0), (1.0, 0.7, 0.4))), _USUAL[0]]

Trials = Sequence[tuple[Field, Batch]]  # updates, with a flow that was fitted to other frames


class Flow(Mover):
    uses_speeds = True

    field: Field
    size: np.ndarray  # the height and width of the frame, or zeros
    edges: np.ndarray  # left, top, right and bottom, or infinite where they are not known
    # The first row of these is for updates without speeds, and the second for those with them.
    styles: np.ndarray  # (2, 2)
    trusts: np.ndarray  # (2, tried ages)
    tried_ages: np.ndarray

    def fit(self, clip: Clip) -> None:
        boxes = followed_boxes(clip, self.needs, _stretches(clip, self.needs))
        tracks = track(boxes, clip.unbroken)
        steps, motion = Steps.of(boxes.corners, tracks), motion_by_frame(boxes, tracks.velocity)
        self.field, self.size = Field.fit(steps), np.array([clip.height, clip.width])
        self.edges = edges_of(boxes, tracks, clip.height, clip.width)

        pairs = own_pairs(clip, self.needs, self.loss)
        updates = spread(np.flatnonzero(pairs.is_sent & boxes.known), _TRIED_UPDATES)
        parts = [
            (part, Field.fit(steps.where((steps.frame < part[0]) | (steps.frame > part[-1]))))
            for part in np.array_split(updates, _PARTS)
            if len(part)
        ]
        self.tried_ages = _thinned(np.array(self.ages), _TRIED_AGES)
        self.styles, self.trusts = np.zeros((2, 2)), np.zeros((2, len(self.tried_ages)))
        for row in (0, 1) if self.gets_speeds is None else (int(self.gets_speeds),):
            speeds = motion if row else None
            trials = [
                (field, batch)
                for updates, field in parts
                for batch in pairs.batches(updates, len(TRUSTS) * len(self.tried_ages), speeds)
            ]
            self.styles[row] = style = self._best_style(pairs, trials, _STYLES[row])
            guesses = [(style, trust) for trust in TRUSTS]
            self.trusts[row] = choose_trusts(self._losses(pairs, trials, guesses, self.tried_ages))
        self.warnings = doubts(clip.name, boxes, tracks, self.field, self.trusts)

    def _best_style(self, pairs: Pairs, trials: Trials, styles: Sequence[Style]) -> Style:
        """Give the style that gains most over holding, at a few ages."""
        guesses = [(styles[0], 0.0), *((style, 1.0) for style in styles)]
        losses = self._losses(pairs, trials, guesses, _thinned(self.tried_ages, _STYLE_AGES))
        gains = np.nansum(losses[0] - losses[1:], axis=2)
        # Where a style loses it will hold, so that hardly counts.
        return styles[np.maximum(gains, 0.01 * gains).sum(axis=1).argmax()]

    def _losses(
        self, pairs: Pairs, trials: Trials, guesses: Sequence[tuple[Style, float]], ages: np.ndarray
    ) -> np.ndarray:
        """Give (guesses, ages, updates) losses for each style and trust, or NaN for no pair."""
        lags = np.tile(ages, len(guesses))
        tables: list[np.ndarray] = [np.empty((len(lags), 0))]
        for field, batch in trials:
            objects = field, self.edges, self.needs, batch.boxes.corners, batch.velocities
            moved = np.concatenate([move_boxes(*objects, s, trust * ages) for s, trust in guesses])
            exist = pairs.exist(batch.frames, lags)
            guess, at = np.nonzero(exist)
            tables.append(np.full(exist.shape, np.nan))
            tables[-1][exist] = pairs.moved(batch, moved, guess, at, batch.frames[at] + lags[guess])
        table = np.hstack(tables)
        return table.reshape(len(guesses), len(ages), table.shape[1])

    def move(
        self, boxes: np.ndarray, velocities: np.ndarray | None, ages: np.ndarray
    ) -> np.ndarray:
        row = int(velocities is not None)
        style, trusts = Style(*self.styles[row]), self.trusts[row]
        # Between two ages that were tried, it holds if it holds at either.
        after = np.minimum(np.searchsorted(self.tried_ages, ages), len(trusts) - 1)
        before = np.maximum(np.searchsorted(self.tried_ages, ages, side="right") - 1, 0)
        times = ages * np.minimum(trusts[before], trusts[after])
        return move_boxes(self.field, self.edges, self.needs, boxes, velocities, style, times)

    def predict(self, update: Any, age: int) -> np.ndarray:
        shape = np.shape(update.value if isinstance(update, Tracked) else update)
        size = tuple(self.size.tolist())
        if self.needs == "masks" and len(shape) == 2 and shape != size:
            raise InputError(f"this flow was fitted to masks of the shape {size}, not {shape}")
        return super().predict(update, age)

    def state(self) -> Mapping[str, Any]:
        names = "size", "edges", "styles", "trusts", "tried_ages"
        arrays = {name: getattr(self, name) for name in names}
        return arrays | {"values": self.field.values, "grid": self.field.grid}

    def restore(self, state: Mapping[str, Any]) -> None:
        arrays = {name: np.ascontiguousarray(array, float) for name, array in state.items()}
        rows, columns = (max(length, 2) for length in (*arrays["values"].shape, 0, 0)[:2])
        ages = max(arrays["tried_ages"].size, 1)
        shapes = {"size": (2,), "edges": (4,), "styles": (2, 2), "trusts": (2, ages)}
        shapes |= {"tried_ages": (ages,), "values": (rows, columns, CHANNELS), "grid": (3,)}
        for name, shape in shapes.items():
            is_number = ~np.isnan(arrays[name]) if name == "edges" else np.isfinite(arrays[name])
            if arrays[name].shape != shape or not is_number.all():
                raise InputError(f"`{name}` has to be finite numbers of the shape {shape}")
        if arrays["grid"][2] <= 0 or arrays["trusts"].min() < 0:
            raise InputError("the side of a cell has to be above 0, and no trust below it")
        self.field = Field(arrays.pop("values"), arrays.pop("grid"))
        super().restore(arrays | {"size": arrays["size"].astype(int)})


def _stretches(clip: Clip, needs: str) -> np.ndarray:
    """Flag the frames to learn from: all, or stretches spread over those that are known."""
    is_known = np.zeros(clip.frames, bool)
    if clip.boxes:
        is_known |= [boxes is not None for boxes in clip.boxes]
    if needs == "masks" and clip.masks:
        is_known |= clip.masks.measured
    taken = np.zeros(clip.frames, bool)
    for stretch in np.array_split(np.flatnonzero(is_known), STRETCHES):
        taken[stretch[:STRETCH_FRAMES]] = True
    return taken


def _thinned(ages: np.ndarray, most: int) -> np.ndarray:
    """Keep at most that many, with the young ones closest together."""
    if len(ages) <= most:
        return ages
    return ages[np.unique(np.rint(np.geomspace(1, len(ages), most)).astype(int)) - 1]


def choose_trusts(losses: np.ndarray) -> np.ndarray:
    """Give a trust for each age, from (`TRUSTS`, ages, updates) losses with NaN for no pair.

    An age with few pairs borrows those of older ages, which gain less from moving. The oldest
    ages have none to borrow, and keep the last trust that their pairs had a part in.
    """
    gains = losses[0] - losses
    counts = np.append(0, np.cumsum(np.count_nonzero(~np.isnan(losses[0]), axis=1)))
    trusts = np.zeros(losses.shape[1])
    for age in range(len(trusts)):
        stop = np.searchsorted(counts, counts[age] + _FEWEST_PAIRS)
        if stop == len(counts):
            trusts[age] = trusts[age - 1] if age and counts[age] < counts[-1] else 0
            continue
        in_time = gains[:, age:stop].transpose(0, 2, 1).reshape(len(TRUSTS), -1)
        blocks = np.array_split(in_time[:, ~np.isnan(in_time[0])], _BLOCKS, axis=1)
        means = np.array([block.mean(axis=1) for block in blocks])
        # Only losses count as noise, since an object that is often parked gains in few blocks.
        errors = np.sqrt(2 * (np.minimum(means, 0) ** 2).sum(axis=0)) / _BLOCKS
        gain = means.mean(axis=0)
        least = _LEAST_GAIN * np.nanmean(losses[0, age:stop])
        is_clear = gain > np.maximum(_STANDARD_ERRORS * errors, least)
        trusts[age] = TRUSTS[np.argmax(gain * is_clear)]
    return trusts


def spread(frames: np.ndarray, most: int) -> np.ndarray:
    """Keep at most that many of the frames, evenly."""
    return frames[np.linspace(0, len(frames) - 1, min(most, len(frames))).astype(int)]
