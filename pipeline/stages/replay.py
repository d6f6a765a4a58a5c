"""Plan on the earlier part of the footage, and replay the schedules over the held-out part."""

import logging
from dataclasses import replace

import numpy as np

from pipeline.evaluation.records import OVERALL, Replayed
from pipeline.evaluation.replay import RecordedLosses, pool, replay, replay_slots
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.frames import frames_of, held_out
from pipeline.study.systems import channel_need, source_videos, system_at
from pipeline.study.videos import fetched_videos

log = logging.getLogger(__name__)

# With fewer at each age, a video's held-out losses do not show their own spread, and the bands held
# the true cost only two times in three.
FEWEST_PAIRS = 3


def run(settings: Settings) -> None:
    rows = [] if settings.videos.source == "published" else _replay(settings)
    outputs.write_rows(outputs.REPLAY, Replayed, rows)


def _replay(settings: Settings) -> list[Replayed]:
    if settings.traffic.split != "time":
        log.warning("no replay: traffic.split=%s holds out no period", settings.traffic.split)
        return []
    system = system_at(settings, settings.replay.sweep, settings.replay.value)
    recordings = _recordings(settings, list(dict.fromkeys(system.task_curves())))
    chosen = source_videos(settings, [OVERALL, *recordings])
    usable = {
        name: video
        for name, video in recordings.items()
        if video.has_both_periods and video.held_out_pairs >= FEWEST_PAIRS
    }
    if lacking := ", ".join(name for name in recordings if name not in usable):
        cause = f"a task has too few pairs before or within the held-out period of {lacking}"
        if settings.sampling.is_on:
            cause += "; a larger sample would have more"
        if not usable or not {OVERALL, *usable}.issuperset(chosen):
            log.warning("no replay: %s", cause)
            return []
        log.warning("replay leaves out some footage: %s", cause)
    footage = [
        pool(list(usable.values()) if name == OVERALL else [usable[name]]) for name in chosen
    ]
    if replay_slots(footage, settings.stride, system.horizon) < 2:
        log.warning("no replay: a video's held-out period is shorter than four slots")
        return []
    if settings.sampling.is_on:
        pairs = sum(video.held_out_pairs for video in usable.values())
        log.info("replay rests on the sampled frames: about %d held-out pairs at each age", pairs)
    return replay(
        replace(system, channel_need=channel_need(settings, system.channels * system.scale)),
        footage,
        settings.scheduler.policies,
        baseline=settings.replay.baseline,
        stride=settings.stride,
        resamples=settings.resamples,
        seed=settings.seed,
        **settings.scheduler.options(),
    )


def _recordings(settings: Settings, tasks: list[str]) -> dict[str, RecordedLosses]:
    stored = {task: outputs.read_all_losses(outputs.DATA / task / "losses.npz") for task in tasks}
    recordings = {}
    for video in fetched_videos():
        frames = len(frames_of(settings, video))
        unmeasured = {"losses": np.full((settings.max_age, frames), np.nan)}
        arrays = {task: stored[task].get(video.name, unmeasured) for task in tasks}
        recordings[video.name] = RecordedLosses.of(arrays, frames, held_out(settings, video))
    return recordings
