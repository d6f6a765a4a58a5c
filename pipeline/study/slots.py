"""A slot as a time: `slot_seconds`, for footage of any frame rate.

A slot is a whole number of each video's frames. Where those numbers differ, only the instants that
all videos share are extracted: at 15, 25 and 30 frames a second, every 3rd, 5th and 6th frame. So a
slot is the same number of extracted frames in every video, and each second of footage counts alike.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from statistics import fmean

from pipeline.errors import InputError
from pipeline.settings.schema import MAX_SLOT_FRAMES, Settings
from pipeline.sources.recording import Video, some

# How far a slot may be from a whole number of frames. It lets 29.97 a second pass for 30.
TOLERANCE = 0.01


def spaced(settings: Settings, videos: Sequence[Video]) -> list[Video]:
    """Give each video the spacing that makes its slots as long as the others'."""
    if settings.slot_seconds is None:
        return list(videos)
    frames = _frames_per_slot(settings.slot_seconds, videos)
    shared = math.gcd(*frames)
    if shared % settings.videos.step:
        raise InputError(
            f"videos.step={settings.videos.step} has to divide {shared}, the frames that are "
            f"extracted in each slot with slot_seconds={settings.slot_seconds:g}"
        )
    return [replace(v, spacing=n // shared) for v, n in zip(videos, frames, strict=True)]


def timed(settings: Settings, videos: Sequence[Video]) -> Settings:
    """Set the `frames_per_slot` that `slot_seconds` comes to in these videos."""
    if settings.slot_seconds is None:
        return settings
    return settings.with_slot(math.gcd(*_frames_per_slot(settings.slot_seconds, videos)))


def slot_seconds(settings: Settings, videos: Sequence[Video]) -> float | None:
    """Give the length of a slot, or None if a frame rate is unknown or the rates differ."""
    if settings.slot_seconds is not None:
        return settings.slot_seconds
    rates = [video.fps or 0 for video in videos]
    if not rates or not all(rates) or max(rates) > (1 + TOLERANCE) * min(rates):
        return None
    return settings.frames_per_slot / fmean(rates)


def _frames_per_slot(seconds: float, videos: Sequence[Video]) -> list[int]:
    if unknown := [video.name for video in videos if not video.fps]:
        raise InputError(
            f"slot_seconds needs the frame rate of {some(unknown)}: set videos.fps, "
            "or give the slot as frames_per_slot"
        )
    rates = [video.fps or 0 for video in videos]
    for video, rate in zip(videos, rates, strict=True):
        about = f"slot_seconds={seconds:g} is {seconds * rate:,.6g} frames of {video.name}"
        if round(seconds * rate) > MAX_SLOT_FRAMES:
            raise InputError(f"{about}, over the limit of {MAX_SLOT_FRAMES:,}")
        if not _is_whole(seconds * rate):
            raise InputError(
                f"{about}, which has {rate:.4g} a second. A slot has to be within "
                f"{TOLERANCE:.0%} of a whole number of frames in every video, as "
                f"slot_seconds={_next_fitting(seconds, set(rates)):g} is"
            )
    return [round(seconds * rate) for rate in rates]


def _is_whole(frames: float) -> bool:
    return abs(frames - round(frames)) <= TOLERANCE * frames


def _next_fitting(seconds: float, rates: Collection[float]) -> float:
    """Find the next longer slot that fits every rate. Any slot of over 50 frames does."""
    slowest = min(rates)
    slots = (float(f"{frames / slowest:.3g}") for frames in count(math.ceil(seconds * slowest)))
    return next(slot for slot in slots if all(_is_whole(slot * rate) for rate in rates))
