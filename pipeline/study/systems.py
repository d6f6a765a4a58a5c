"""How a study's videos and features become the sources of a scheduled system."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL, FeatureCost
from pipeline.evaluation.systems import Curves, SweepSystem
from pipeline.settings.schema import Settings
from pipeline.study import outputs

log = logging.getLogger(__name__)


def system_at(settings: Settings, name: str, x: int) -> SweepSystem:
    """Give the system at one point of a sweep."""
    sweep, wanted = settings.sweeps[name], {field.name for field in fields(SweepSystem)}
    shape: dict[str, Any] = sweep.model_dump(include=wanted) | {sweep.vary: x}
    return SweepSystem(**shape, **settings.scheduler.model_dump(include=wanted))


def source_videos(settings: Settings, available: Collection[str]) -> list[str]:
    """Name the videos whose curves the sources take in turn."""
    chosen = settings.scheduler.videos
    if isinstance(chosen, str):
        chosen = [name for name in available if name != OVERALL]
        if not chosen:
            raise InputError("scheduler.videos=each: the published curves are of no one video")
    for name in chosen:
        if name not in available:
            raise InputError(
                f"scheduler.videos: there is no video {name!r}; choose from {', '.join(available)}"
            )
    return chosen


def source_curves(settings: Settings, tasks: Sequence[str]) -> list[Curves]:
    """Give the curves that the sources take in turn, by task."""
    curves = outputs.read_curves(outputs.CURVES)
    videos = source_videos(settings, dict.fromkeys(name for task in tasks for name in curves[task]))
    for video, task in product(videos, tasks):
        if video not in curves[task] or np.isnan(curves[task][video].error).any():
            raise InputError(
                f"scheduler.videos: {video} lacks pairs of frames for some ages of {task}; "
                f"use scheduler.videos=[{OVERALL}], or name the other videos"
            )
    return [{task: curves[task][video].error for task in tasks} for video in videos]


def channel_need(settings: Settings, fewest_channels: int) -> dict[str, int]:
    need = {
        cost.task: cost.channels(settings.feature.channel_bytes)
        for cost in outputs.read_rows(outputs.FEATURE_COST, FeatureCost)
    }
    for task, channels in need.items():
        if channels > max(fewest_channels, 1):
            log.warning(
                "a %s update needs %d channels of feature.channel_bytes=%d, so it is never sent "
                "where the system has fewer",
                task,
                channels,
                settings.feature.channel_bytes,
            )
    return need
