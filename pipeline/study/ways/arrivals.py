"""A clip as the receiver has it after a way of sending. The truth stays as it was."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.boxes.tracked import Tracked
from pipeline.features.packing import pack_union
from pipeline.features.store import PackedMasks, read_arrived
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.clips import within
from pipeline.study.masks import InMemory
from pipeline.study.outputs import FEATURES
from pipeline.study.ways.gap_sizes import key_intervals
from pipeline.tasks import Clip, InferenceTask


class Arrival(NamedTuple):
    clip: Clip  # the very clip that was sent, if the way changes nothing
    # Each frame's bytes or NaN. It is None for the task's default way, whose sizes the task states.
    sizes: np.ndarray | None


def arrivals(
    settings: Settings, task: InferenceTask, clips: Sequence[Clip], way: WaySpec
) -> list[Arrival]:
    is_stored = way.is_stored(settings.feature.precision)
    if is_stored and way.sends == task.default_way():
        return [Arrival(clip, None) for clip in clips]
    if way.sends == "output":
        intervals = key_intervals(settings, way)
        return [_send_outputs(task, clip, RoundTrip(way, intervals[clip.name])) for clip in clips]
    if is_stored:
        return [_arrival(c, c.masks.received, c.masks.feature_bytes) for c in clips if c.masks]
    found = read_arrived(FEATURES / task.needs, task.needs, way.name)
    return [_arrival(clip, *found[clip.name]) for clip in clips]


def _arrival(
    clip: Clip,
    arrived: PackedMasks | BoxesByFrame,
    sizes: np.ndarray,
    motion: BoxesByFrame | None = None,
) -> Arrival:
    """Put the masks or boxes that arrived into the clip, with any speeds that came with them."""
    changed = replace(clip, motion=motion, original=clip)
    if not isinstance(arrived, PackedMasks):
        return Arrival(within(replace(changed, boxes=arrived), clip.region), sizes)
    assert clip.masks
    known_sizes = np.where(clip.masks.measured, sizes, np.nan)
    if arrived is clip.masks.received and motion is None:
        return Arrival(clip, known_sizes)
    masks = replace(clip.masks, received=arrived, feature_bytes=np.nan_to_num(sizes).astype(int))
    return Arrival(within(replace(changed, masks=masks), clip.region), known_sizes)


def _send_outputs(task: InferenceTask, clip: Clip, link: RoundTrip) -> Arrival:
    sizes, is_exact, speeds = np.full(clip.frames, np.nan), True, {}
    received: list[Any] = [b"" if task.needs == "masks" else None] * clip.frames
    for index, update in task.updates(clip):
        arrived, sizes[index] = link.send(update, index)
        if isinstance(arrived, Tracked):
            arrived, speeds[index] = arrived
        sent = update.value if isinstance(update, Tracked) else update
        is_exact = is_exact and np.array_equal(arrived, sent)
        received[index] = pack_union(arrived[None]) if task.needs == "masks" else arrived
    motion = [speeds.get(at, np.empty((0, 4))) for at in range(clip.frames)] if speeds else None
    if task.needs == "boxes":
        return _arrival(clip, received, sizes, motion)
    assert clip.masks
    masks = clip.masks.truth if is_exact else InMemory(received, clip.height, clip.width)
    return _arrival(clip, masks, sizes, motion)
