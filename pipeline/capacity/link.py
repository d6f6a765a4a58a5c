"""A link, and the ways in which a camera can use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.curves.curve import Curve

PACKET = 1500  # bytes, with its overhead


@dataclass(frozen=True, eq=False)
class MeasuredWay:
    """One way of sending one task, for the cameras that see what `video` shows."""

    task: str
    video: str
    mode: str
    curve: Curve
    sizes: np.ndarray  # of its updates in bytes, or just their mean
    compute: float = 0.0  # the seconds that the camera takes to make an update


# By task, then by video, then by mode. Every task has the same videos, which cameras take in turn.
Ways = Mapping[str, Mapping[str, Mapping[str, MeasuredWay]]]


@dataclass(frozen=True)
class Link:
    uplink: float  # bits a second, shared by all cameras
    slot_seconds: float
    delay: float = 0.0  # seconds
    delivery: float = 1.0  # the chance that an update arrives
    overhead: float = 0.0  # bytes of each packet

    @property
    def bytes_per_slot(self) -> float:
        return self.uplink / 8 * self.slot_seconds

    def on_wire(self, sizes: np.ndarray) -> np.ndarray:
        """Even an update with nothing in it takes a byte to say so."""
        sizes = np.maximum(sizes, 1)
        return sizes + self.overhead * np.ceil(sizes / (PACKET - self.overhead))

    def slots_to_send(self, way: MeasuredWay) -> float:
        """A mean update, with the whole link."""
        return float(self.on_wire(way.sizes).mean()) / self.bytes_per_slot

    def lag(self, way: MeasuredWay) -> float:
        """The slots by which an update ages other than while it is sent."""
        return (way.compute + self.delay) / self.slot_seconds


def in_turn(cameras: int, videos: Sequence[str]) -> dict[str, int]:
    """How many of the cameras see each video, of the videos that any sees."""
    rounds, rest = divmod(cameras, len(videos))
    return {video: rounds + (place < rest) for place, video in enumerate(videos[:cameras])}
