"""A plan's turns on held-out footage, beside what the earlier footage predicts for them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import Link, MeasuredWay
from pipeline.capacity.planning import Queue
from pipeline.capacity.turns import SLACK
from pipeline.replay.engine import CameraGroup, ClosedLoop, Experience
from pipeline.replay.footage import RecordedWay, fill_ages
from pipeline.replay.policies import paced
from pipeline.replay.trace import Trace

_UPDATES, _LEAST_ROUNDS = 40_000, 40
_MOST_SLOTS = 4_000_000  # of all cameras, that are scored; more are sampled


@dataclass(frozen=True, eq=False)
class HeldOut(RecordedWay):
    earlier: np.ndarray  # the curve before these frames
    earlier_samples: np.ndarray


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
    for way, met in zip(queue.cameras, _replay(queue, link, footage, seed), strict=True):
        replayed = met.error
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
            elif way.memory:
                why = "the keyframes and the lost updates make the turns uneven"
            else:
                why = f"the updates' real sizes vary, and average {ratio:.0%} of the planned size"
        low = predicted - width if curve.error.min() < 0 else max(predicted - width, 0)
        yield Check(way.task, way.video, predicted, low, predicted + width, replayed, why)


def _replay(
    queue: Queue, link: Link, footage: Mapping[MeasuredWay, HeldOut], seed: int
) -> list[Experience]:
    rng, total = np.random.default_rng(seed), sum(queue.cameras.values())
    # A crowd is thinned together with its queue, which keeps the load and the period.
    scale = min(_UPDATES * link.delivery / _LEAST_ROUNDS / total, 1)
    groups = [CameraGroup([way], math.ceil(n * scale)) for way, n in queue.cameras.items()]
    cameras = sum(group.cameras for group in groups)
    rounds = max(_UPDATES // cameras, _LEAST_ROUNDS)
    # The run leaves time for every round, even if the real sizes are well above the planned ones.
    length = max(link.on_wire(held.sizes).mean() for held in footage.values()) / link.bytes_per_slot
    period = max(queue.period, total * length / queue.share)
    slots = math.ceil(1.5 * rounds * period + link.lag(queue.way)) + 2
    loop = ClosedLoop(
        groups,
        footage.__getitem__,
        link,
        Trace.steady(link.uplink * queue.share * cameras / total),
        slots,
        warm_up=0,
        seed=seed,
        step=math.ceil(slots * cameras / 1.5 / _MOST_SLOTS),
        places=rng.integers(2**31, size=(cameras, rounds)),
        draws=rng.random(cameras * rounds),
    )
    paced(loop, queue.period, queue.aligned, rounds)
    return loop.finish()
