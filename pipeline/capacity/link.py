"""A steady link, the ways in which a camera can use it, and what their updates cost on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.curves.curve import Curve
from pipeline.sending.memory import GapSizes

PACKET = 1500  # bytes, with its overhead
_LONGEST_CYCLE = 1e12  # updates, standing in for a stream whose only keyframe is its first


@dataclass(frozen=True, eq=False)
class MeasuredWay:
    """One way of sending one task, for the cameras that see what `video` shows."""

    task: str
    video: str
    mode: str
    curve: Curve
    sizes: np.ndarray  # of its updates in bytes, or just their mean
    compute: float = 0.0  # the seconds that the camera takes to make an update
    memory: GapSizes | None = None  # replaces `sizes` if an update builds on the one before
    stride: int = 1  # extracted frames in a slot
    sends: str = "output"  # or "feature" or "frame"
    every_frame: bool = False  # whether it is plain streaming, which skips no frame
    busy_curve: np.ndarray | None = None  # the curve over the frames with something in them
    size_band: tuple[float, float] = (1.0, 1.0)  # the 95% band of the mean size, as factors

    @property
    def is_video(self) -> bool:
        return self.memory is not None and self.sends == "frame"


# By task, then by video, then by way. Every task has the same videos, which cameras take in turn.
Ways = Mapping[str, Mapping[str, Mapping[str, MeasuredWay]]]


def changed(ways: Ways, change: Callable[[MeasuredWay], MeasuredWay | None]) -> Ways:
    """Change every way, or drop it by giving None. A task that is left no way is not sent."""
    found: dict[str, dict[str, dict[str, MeasuredWay]]] = {}
    for videos in ways.values():
        for way in filter(None, (change(way) for each in videos.values() for way in each.values())):
            found.setdefault(way.task, {}).setdefault(way.video, {})[way.mode] = way
    return found


class UpdateCosts(NamedTuple):
    """A camera's updates at one period, or at each of an array of periods.

    An update of a way with no memory is readable by itself, so it counts as a keyframe.
    """

    size: np.ndarray  # the mean bytes of an update, keyframes included
    wire: np.ndarray  # the same with the packets' overhead
    delivery: np.ndarray  # the chance that an update between keyframes arrives
    key_delivery: np.ndarray  # the chance that a keyframe arrives
    cycle: np.ndarray  # the updates from one keyframe to the next

    @property
    def usable(self) -> np.ndarray:
        """Give the share of updates that arrive, as did all before them back to a keyframe."""
        lost = 1 - self.delivery
        run = (1 - self.delivery**self.cycle) / np.where(lost > 0, lost, 1)
        return self.key_delivery * np.where(lost > 0, run / self.cycle, 1)


@dataclass(frozen=True)
class Link:
    uplink: float  # bits a second, shared by all cameras
    slot_seconds: float
    delay: float = 0.0  # seconds
    delivery: float = 1.0  # the chance that an update arrives, apart from lost packets
    overhead: float = 0.0  # bytes of each packet
    packet_loss: float = 0.0  # the chance that a packet is lost, independently of the others

    @property
    def bytes_per_slot(self) -> float:
        return self.uplink / 8 * self.slot_seconds

    def packets(self, sizes: ArrayLike) -> np.ndarray:
        return np.ceil(np.maximum(sizes, 1) / (PACKET - self.overhead))

    def on_wire(self, sizes: ArrayLike) -> np.ndarray:
        """Add the overhead. Even an update with nothing in it takes a byte to say so."""
        return np.maximum(sizes, 1) + self.overhead * self.packets(sizes)

    def arrival(self, sizes: ArrayLike) -> np.ndarray:
        """Give the chance that an update of each size arrives whole."""
        return self.delivery * (1 - self.packet_loss) ** self.packets(sizes)

    def costs(self, way: MeasuredWay, period: ArrayLike = 1.0) -> UpdateCosts:
        """Describe the updates of a camera that sends every `period` slots."""
        if (memory := way.memory) is None:
            chance = self.arrival(way.sizes).mean() if self.packet_loss else self.delivery
            means = way.sizes.mean(), self.on_wire(way.sizes).mean(), chance, chance, 1.0
            return UpdateCosts(*(np.full(np.shape(period), mean) for mean in means))
        if way.every_frame:
            # The frames of one slot count as one update, which is usable if all of them arrive.
            frames, size = way.stride, memory.size(np.ones(np.shape(period)))
        else:
            # Frames are taken at whole slots, so a period of 2.25 mixes gaps of 2 and 3.
            whole, part = np.divmod(period, 1)
            below, above = memory.size(whole * way.stride), memory.size((whole + 1) * way.stride)
            frames, size = 1, below + part * (above - below)
        cycle = np.ceil(memory.key_interval / np.multiply(period, way.stride) - 1e-9)
        cycle = np.clip(cycle, 1, _LONGEST_CYCLE)
        wire, chance = self.on_wire(size), self.arrival(size)
        return UpdateCosts(
            frames * size + (memory.key_size - size) / cycle,
            frames * wire + (self.on_wire(memory.key_size) - wire) / cycle,
            chance**frames,
            self.arrival(memory.key_size) * chance ** (frames - 1),
            cycle,
        )

    def slots_to_send(self, way: MeasuredWay, period: float = 1.0) -> float:
        """Give the time of a mean update that has the whole link."""
        return float(self.costs(way, period).wire) / self.bytes_per_slot

    def lag(self, way: MeasuredWay) -> float:
        """Give the slots by which an update ages other than while it is sent."""
        return (way.compute + self.delay) / self.slot_seconds


def in_turn(cameras: int, videos: Sequence[str]) -> dict[str, int]:
    """Count the cameras that see each video, leaving out the videos that none sees."""
    rounds, rest = divmod(cameras, len(videos))
    return {video: rounds + (place < rest) for place, video in enumerate(videos[:cameras])}
