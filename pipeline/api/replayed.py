"""An answer's plan, replayed on the study's held-out footage."""

import numpy as np

from pipeline.capacity.answer import Answer
from pipeline.capacity.link import MeasuredWay
from pipeline.replay.check import Check, HeldOut, check
from pipeline.replay.holes import fill_ages
from pipeline.replay.starts import RecordedLosses
from pipeline.study.frames import frames_of, held_out
from pipeline.study.ways.planned import StudyWays


def replayed(source: StudyWays, answer: Answer) -> tuple[list[Check], list[str]]:
    checks: list[Check] = []
    doubts = []
    for queue in answer.queues:
        footage = {way: held for way in queue.cameras if (held := _held_out(source, way))}
        way = queue.way
        if len(footage) < len(queue.cameras):
            doubts.append(
                f"{way.task} is not replayed: it has too few pairs of frames before or within "
                "the held-out period."
            )
            continue
        checks += check(queue, answer.planner.link, footage, source.study.settings.seed)
        if all(np.isnan(arrays["bytes"]).all() for arrays in source.arrays(way).values()):
            doubts.append(
                "The replay uses mean sizes; `aoi upgrade` and a run store the real ones."
            )
    return checks, list(dict.fromkeys(doubts))


def _held_out(source: StudyWays, way: MeasuredWay) -> HeldOut | None:
    """The held-out frames of the way's videos, end to end."""
    settings, arrays, parts, sizes = source.study.settings, source.arrays(way), [], []
    for video in source.study.videos:
        if video.name in arrays:
            frames, first = len(frames_of(settings, video)), held_out(settings, video)
            parts.append(RecordedLosses.of({"": arrays[video.name]}, frames, first))
            own = np.full(frames, np.nan)
            own[: len(arrays[video.name]["bytes"])] = arrays[video.name]["bytes"]
            sizes.append(own[first:])
    losses, known = np.hstack([part.held_out[""] for part in parts]), np.concatenate(sizes)
    samples = np.sum([part.samples[""] for part in parts], axis=0)
    if settings.traffic.split != "time" and any("targets" in each for each in arrays.values()):
        return None
    if not samples.any() or np.isnan(losses).all():
        return None
    totals = np.sum([part.totals[""] for part in parts], axis=0)
    earlier = fill_ages(totals / np.where(samples, samples, np.nan))
    known = np.full(len(known), way.sizes.mean()) if np.isnan(known).all() else fill_ages(known)
    return HeldOut(losses, known, settings.stride, earlier, samples)
