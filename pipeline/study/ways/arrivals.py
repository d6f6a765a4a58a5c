"""A clip as the receiver has it after a way of sending. The truth stays as it was."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.features.packing import pack_union
from pipeline.features.store import read_arrived
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.clips import within
from pipeline.study.masks import InMemory
from pipeline.study.outputs import FEATURES
from pipeline.tasks import Clip


def arrivals(
    settings: Settings, clips: Sequence[Clip], needs: str, way: WaySpec
) -> Iterator[tuple[Clip, np.ndarray]]:
    """Each clip, itself if the way changes nothing, and each frame's bytes or NaN."""
    if way.sends == "output":
        send = _send_masks if needs == "masks" else _send_boxes
        found = {clip.name: send(clip, RoundTrip(way)) for clip in clips}
    elif way.is_released(settings.feature.precision):
        found = {c.name: (c.masks.received, c.masks.feature_bytes) for c in clips if c.masks}
    else:
        found = read_arrived(FEATURES / needs, needs, way.name)
    for clip in clips:
        (arrived, sizes), region = found[clip.name], settings.regions.of(clip.name)
        if needs == "boxes":
            yield (
                clip if arrived is clip.boxes else within(replace(clip, boxes=arrived), region),
                sizes,
            )
            continue
        assert clip.masks
        masks = replace(clip.masks, received=arrived, feature_bytes=sizes)
        is_same, sizes = arrived is clip.masks.received, np.where(masks.measured, sizes, np.nan)
        yield clip if is_same else within(replace(clip, masks=masks), region), sizes


def _send_masks(clip: Clip, link: RoundTrip) -> tuple[Any, np.ndarray]:
    assert clip.masks
    records, sizes, is_exact = [b""] * clip.frames, np.zeros(clip.frames, int), True
    for index in np.flatnonzero(clip.masks.measured).tolist():
        mask = clip.masks.mask(index)
        arrived, sizes[index] = link.send(mask)
        records[index], is_exact = pack_union(arrived[None]), is_exact and (arrived == mask).all()
    return clip.masks.truth if is_exact else InMemory(records, clip.height, clip.width), sizes


def _send_boxes(clip: Clip, link: RoundTrip) -> tuple[Any, np.ndarray]:
    sent = (
        (None, np.nan) if boxes is None else link.send(boxes.astype(np.float32))
        for boxes in clip.boxes or []
    )
    arrived, sizes = zip(*sent, strict=True)
    return list(arrived), np.array(sizes, float)
