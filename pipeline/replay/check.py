"""A queue's turns, run update by update over held-out footage with the real sizes and losses."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Queue
from pipeline.capacity.turns import SLACK
from pipeline.replay.holes import fill_ages

_UPDATES, _LEAST_ROUNDS = 40_000, 40
_MOST_SLOTS = 1_000_000  # that are scored; more are sampled


@dataclass(frozen=True)
class HeldOut:
    losses: np.ndarray  # (ages, frames), with holes
    sizes: np.ndarray  # (frames,)
    stride: int  # frames in a slot
    earlier: np.ndarray  # the curve before these frames
    earlier_samples: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        return np.isfinite(self.losses).sum(axis=1)

    @property
    def curve(self) -> np.ndarray:
        totals = np.nansum(self.losses, axis=1, dtype=float)
        return fill_ages(totals / np.where(self.samples, self.samples, np.nan))


class Check(NamedTuple):
    """`predicted` is from the earlier footage alone, and 95% of replays should fall in its band."""

    task: str
    video: str
    predicted: float
    low: float
    high: float
    replayed: float
    why: str | None  # that it is outside the band


def check(
    queue: Queue, link: Link, footage: Mapping[MeasuredWay, HeldOut], seed: int
) -> Iterator[Check]:
    for way, replayed in replay(queue, link, footage, seed).items():
        held, curve = footage[way], way.curve
        ages = len(curve.error)
        predicted, by_curve = (
            queue.error(way, link, each[:ages]) for each in (held.earlier, held.curve)
        )
        # The curve's band is for a mean of its samples. This is a difference of two other means.
        scarcity = 1 / np.maximum(held.samples, 1) + 1 / np.maximum(held.earlier_samples, 1)
        widths = (curve.high - curve.low) / 2 * np.sqrt(curve.samples * scarcity[:ages])
        width = queue.error(way, link, fill_ages(widths)) if np.isfinite(widths).any() else math.nan
        why = None
        if math.isnan(width):
            why = "the curve has too few pairs of frames for a band"
        elif abs(replayed - predicted) > width + SLACK * abs(predicted):
            ratio = link.on_wire(held.sizes).mean() / link.on_wire(way.sizes).mean()
            if abs(by_curve - predicted) > abs(replayed - by_curve):
                why = f"the scene changed: the held-out frames' own curve gives {by_curve:.3g}"
            else:
                why = f"the updates' real sizes vary, and average {ratio:.0%} of the planned size"
        low = predicted - width if curve.error.min() < 0 else max(predicted - width, 0)
        yield Check(way.task, way.video, predicted, low, predicted + width, replayed, why)


def replay(
    queue: Queue, link: Link, footage: Mapping[MeasuredWay, HeldOut], seed: int
) -> dict[MeasuredWay, float]:
    """The mean error of each video's cameras. Each camera loops its footage from random frames."""
    rng, total = np.random.default_rng(seed), sum(queue.cameras.values())
    # A crowd is thinned together with its queue, which keeps the load and the period.
    scale = min(_UPDATES * link.delivery / _LEAST_ROUNDS / total, 1)
    ways = [way for way, n in queue.cameras.items() for _ in range(math.ceil(n * scale))]
    cameras, rounds = len(ways), max(_UPDATES // len(ways), _LEAST_ROUNDS)
    rate = queue.share * link.bytes_per_slot * cameras / total
    due = np.arange(cameras * rounds) * queue.period / cameras
    due = np.floor(due + SLACK) if queue.aligned else due + np.linspace(0, 1, len(due))
    lengths = {way: (link.on_wire(footage[way].sizes) / rate).tolist() for way in queue.cameras}
    offsets = rng.integers(2**31, size=(cameras, rounds))

    def frame_at(way: MeasuredWay, camera: np.ndarray | int, slot: np.ndarray | int) -> np.ndarray:
        frames, stride = len(footage[way].sizes), footage[way].stride
        return (offsets[camera, slot * stride // frames % rounds] + slot * stride) % frames

    # A camera whose turn comes late sends its newest frame. Time counts from after its compute.
    taken, ended, free = np.zeros(len(due), int), np.zeros(len(due)), 0.0
    for turn, time in enumerate(due.tolist()):
        way, start = ways[turn % cameras], max(time, free)
        taken[turn] = slot = int(start + 1e-6)
        ended[turn] = free = start + lengths[way][frame_at(way, turn % cameras, slot)]
    usable = np.maximum(np.ceil(ended + link.lag(ways[0]) - 1e-6).astype(int), taken + 1)

    errors = {}
    arrived = np.flatnonzero(rng.random(len(due)) < link.delivery)
    arrived = arrived[np.argsort(arrived % cameras, kind="stable")]
    for way in queue.cameras:
        own = arrived[np.array([each is way for each in ways])[arrived % cameras]]
        held = np.diff(usable[own]) * (np.diff(own % cameras) == 0)
        ends = np.cumsum(held)
        many = ends[-1] > _MOST_SLOTS
        slots = np.sort(rng.integers(ends[-1], size=_MOST_SLOTS)) if many else np.arange(ends[-1])
        place = np.searchsorted(ends, slots, "right")
        turns, losses = own[place], footage[way].losses
        now = usable[turns] + slots - (ends - held)[place]
        ages = np.minimum(now - taken[turns], len(losses)) - 1
        met = losses[ages, frame_at(way, turns % cameras, now)]
        # A hole takes the mean of the held-out losses at its age.
        errors[way] = float(
            np.where(np.isnan(met), footage[way].curve[ages], met).mean(dtype=float)
        )
    return errors
