"""A clip as the receiver has it after a way of sending. The truth stays as it was."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.boxes.tracked import Tracked
from pipeline.features.packing import pack_union
from pipeline.features.store import read_arrived
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.clips import within
from pipeline.study.masks import InMemory
from pipeline.study.outputs import FEATURES
from pipeline.study.ways.gap_sizes import key_intervals
from pipeline.tasks import Clip, InferenceTask


@dataclass(frozen=True)
class Arrival:
    clip: Clip  # the very clip that was sent, if the way changes nothing
    # Each frame's bytes or NaN. It is None for the task's default way, whose sizes the task states.
    sizes: np.ndarray | None


def arrivals(
    settings: Settings, task: InferenceTask, clips: Sequence[Clip], way: WaySpec
) -> list[Arrival]:
    is_stored = way.is_stored(settings.feature.precision)
    if is_stored and way.sends == task.default_way():
        return [Arrival(clip, None) for clip in clips]
    found: Mapping[str, tuple[Any, ...]]
    if way.sends == "output":
        intervals = key_intervals(settings, way)
        found = {c.name: _send_outputs(task, c, RoundTrip(way, intervals[c.name])) for c in clips}
    elif is_stored:
        found = {c.name: (c.masks.received, c.masks.feature_bytes) for c in clips if c.masks}
    else:
        found = read_arrived(FEATURES / task.needs, task.needs, way.name)
    return [_arrival(settings, task.needs, clip, *found[clip.name]) for clip in clips]


def _arrival(
    settings: Settings,
    needs: str,
    clip: Clip,
    arrived: Any,
    sizes: np.ndarray,
    motion: BoxesByFrame | None = None,
) -> Arrival:
    """`arrived` is the masks, or each frame's boxes. `motion` is the speeds that came with them."""
    region, changed = settings.regions.of(clip.name), replace(clip, motion=motion, original=clip)
    if needs == "boxes":
        return Arrival(within(replace(changed, boxes=arrived), region), sizes)
    assert clip.masks
    known_sizes = np.where(clip.masks.measured, sizes, np.nan)
    if arrived is clip.masks.received and motion is None:
        return Arrival(clip, known_sizes)
    masks = replace(clip.masks, received=arrived, feature_bytes=np.nan_to_num(sizes).astype(int))
    return Arrival(within(replace(changed, masks=masks), region), known_sizes)


def _send_outputs(
    task: InferenceTask, clip: Clip, link: RoundTrip
) -> tuple[Any, np.ndarray, BoxesByFrame | None]:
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
        return received, sizes, motion
    assert clip.masks
    masks = clip.masks.truth if is_exact else InMemory(received, clip.height, clip.width)
    return masks, sizes, motion
