"""The closed-loop replay: a policy hands turns to a link, and sees what has become of them.

Each camera loops its footage, and moves to another place in it after each lap. An update takes its
real size of whatever the link carries at that time. A way with memory has its size at the real gap,
and after a loss nothing decodes until a keyframe arrives. Ages past the table take its last row.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.capacity.link import PACKET, Link, MeasuredWay
from pipeline.replay import kernel
from pipeline.replay.footage import RecordedWay
from pipeline.replay.trace import Trace

Recordings = Callable[[MeasuredWay], RecordedWay]
_DRAWS, _LAPS = 200_003, 61
_LONG_AGO = -(2**60)


class CameraGroup(NamedTuple):
    """Cameras that see the same video, and the ways in which they can send one task."""

    ways: Sequence[MeasuredWay]
    cameras: int
    threshold: float = 0.0  # a camera passes its turn until the summed error reaches this


class Experience(NamedTuple):
    """What a group's cameras met. An error is NaN if no slot was of its kind."""

    task: str
    video: str
    error: float
    busy_error: float  # over the frames that have something in them
    worst_error: float  # over the worst twentieth of all its cameras' seconds
    stale: float  # the share of time at ages past the table
    per_second: float  # this and the next are of one camera
    bytes_per_second: float  # with the overhead
    by_camera: np.ndarray  # each camera's mean error
    by_second: np.ndarray  # the mean over the cameras


class ClosedLoop:
    """One run over slots 0 to `slots`, which begins `warm_up` slots earlier.

    With no warm-up, a camera is scored from its first update that arrives to its last. Senders are
    numbered through the groups in order. `places` and `draws` are those of `kernel.Tables`.
    """

    def __init__(
        self,
        groups: Sequence[CameraGroup],
        recordings: Recordings,
        link: Link,
        trace: Trace,
        slots: int,
        warm_up: int,
        *,
        seed: int = 0,
        step: int = 1,
        places: np.ndarray | None = None,
        draws: np.ndarray | None = None,
    ) -> None:
        self.groups, self.link, self.trace = groups, link, trace
        self.slots, self.warm_up = slots, warm_up
        group_of = np.repeat(np.arange(len(groups)), [group.cameras for group in groups])
        self.senders = len(group_of)
        rng = np.random.default_rng(seed)
        ways = list(dict.fromkeys(way for group in groups for way in group.ways))
        footage = [recordings(way) for way in ways]
        stride, per_slot = footage[0].stride, min(link.slot_seconds, 1 / step)
        kinds, gap_sizes = _describe(ways, footage, link)

        modes = range(max(len(group.ways) for group in groups))
        numbers = [np.take([ways.index(way) for way in g.ways], modes, mode="clip") for g in groups]
        streams = np.zeros((self.senders, len(modes)), kernel.STREAM)
        streams["way"] = np.array(numbers)[group_of]
        # Streams have been running, so their keyframes do not coincide.
        interval = np.nan_to_num(kinds["key_slots"], posinf=0)[streams["way"]]
        streams["last"] = -warm_up - 1
        streams["keyframe"] = -warm_up - rng.random(streams.shape) * interval
        senders = np.zeros(self.senders, kernel.SENDER)
        senders["way"] = streams["way"][:, 0] if warm_up else -1
        senders["taken"] = senders["usable"] = senders["sent"] = senders["ready"] = _LONG_AGO
        senders["threshold"] = np.array([group.threshold for group in groups])[group_of]

        if places is None:
            # Even spacing covers the footage better than chance would.
            spread = [_evenly(g.cameras, len(recordings(g.ways[0]).sizes), rng) for g in groups]
            places = np.concatenate(spread)
        busy = [
            np.asarray(each.busy)
            if np.isfinite(each.busy_curve[0])
            else np.zeros(len(each.sizes), bool)
            for each in footage
        ]
        seconds = self.senders, int(slots * per_slot) + 1
        self._run = kernel.Tables(
            ways=kinds,
            losses=np.concatenate([each.by_frame for each in footage]),
            sizes=np.concatenate([each.sizes for each in footage], dtype=float),
            busy=np.concatenate(busy),
            curves=np.array([[each.curve, each.busy_curve] for each in footage]),
            gap_sizes=gap_sizes,
            places=places,
            draws=rng.random(_DRAWS) if draws is None else draws,
            times=trace.times / link.slot_seconds,
            carried=trace.carried,
            delays=(trace.delays + link.delay) / link.slot_seconds,
            stride=stride,
            payload=float(PACKET - link.overhead),
            overhead=float(link.overhead),
            delivery=float(link.delivery),
            packet_loss=float(link.packet_loss),
            slots=slots,
            step=step,
            per_slot=float(per_slot),
            free=np.array([-float(warm_up)]),
            cursor=np.zeros(2, int),
            senders=senders,
            streams=streams,
            totals=np.zeros(seconds),
            counts=np.zeros(seconds, np.int32),
        )

    @property
    def free(self) -> float:
        """The time, in slots, at which the link will have sent all that it was given."""
        return float(self._run.free[0])

    def state(self, slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the age and mode of each sender's newest update that was not lost, and whether the
        sender cannot start another in this slot."""
        senders = self._run.senders
        ages = np.maximum(slot - senders["taken"], 1)
        return ages, senders["mode"].copy(), senders["ready"] >= slot + 1

    def send(
        self,
        order: np.ndarray,
        due: np.ndarray,
        modes: np.ndarray | None = None,
        *,
        fresh: bool = True,
        rests: bool = True,
    ) -> None:
        """Give these senders a turn each, one after another and none before it is `due`.

        If `fresh`, a sender takes its newest frame as its turn comes, and otherwise the frame of
        the time due. If it `rests`, the link waits until it has a new frame and has computed it.
        """
        modes = np.zeros_like(order) if modes is None else modes
        kernel.send(self._run, order, modes, due, fresh, rests)

    def finish(self) -> list[Experience]:
        if self.warm_up:
            kernel.score_to_end(self._run)
        edges = np.cumsum([0, *(group.cameras for group in self.groups)]).tolist()
        return list(map(self._experience, self.groups, map(slice, edges, edges[1:])))

    def _experience(self, group: CameraGroup, rows: slice) -> Experience:
        run = self._run
        senders, totals, counts = run.senders[rows], run.totals[rows], run.counts[rows]
        seconds = totals[counts > 0] / counts[counts > 0]
        tail = math.ceil(len(seconds) / 20)
        worst = np.partition(seconds, -tail)[-tail:].mean() if tail else math.nan
        duration = group.cameras * self.slots * self.link.slot_seconds
        with np.errstate(invalid="ignore"):
            return Experience(
                task=group.ways[0].task,
                video=group.ways[0].video,
                error=float(totals.sum() / counts.sum()),
                busy_error=float(senders["busy_total"].sum() / senders["busy_slots"].sum()),
                worst_error=float(worst),
                stale=float(senders["stale_slots"].sum() / counts.sum()),
                per_second=float(run.streams["updates"][rows].sum() / duration),
                bytes_per_second=float(run.streams["bytes"][rows].sum() / duration),
                by_camera=totals.sum(axis=1) / counts.sum(axis=1),
                by_second=totals.sum(axis=0) / counts.sum(axis=0),
            )


def _describe(
    ways: Sequence[MeasuredWay], footage: Sequence[RecordedWay], link: Link
) -> tuple[np.ndarray, np.ndarray]:
    """Give the ways as `kernel.WAY` records, and the sizes at each gap of those with memory."""
    kinds, stride = np.zeros(len(ways), kernel.WAY), footage[0].stride
    kinds["frames"] = [len(each.sizes) for each in footage]
    kinds["first"] = np.cumsum(kinds["frames"]) - kinds["frames"]
    kinds["compute"] = [way.compute / link.slot_seconds for way in ways]
    longest = max((2 * way.memory.gaps[-1] for way in ways if way.memory), default=0)
    gaps = np.arange(0, longest + stride, stride)
    gap_sizes = np.zeros((len(ways), len(gaps)))
    for place, way in enumerate(ways):
        if way.memory:
            gap_sizes[place] = way.memory.size(gaps)
            kinds["key_size"][place] = max(way.memory.key_size, 1)
            kinds["key_slots"][place] = way.memory.key_interval / stride
    return kinds, gap_sizes


def _evenly(cameras: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Give (cameras, laps) frames, evenly spaced in each lap and in a random order."""
    order = rng.permuted(np.tile(np.arange(cameras), (_LAPS, 1)), axis=1).T
    return np.ascontiguousarray((order + rng.random(_LAPS)) * frames / cameras, int)
