"""The replayed system, the footage that it is replayed on, and the replay itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.evaluation.records import OVERALL, SAVING, TOTAL, FeatureCost, Replayed
from pipeline.evaluation.systems import SweepSystem
from pipeline.replay.starts import PooledLosses, RecordedLosses, pool, replay, replay_slots
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Warn
from pipeline.study import outputs
from pipeline.study.frames import frames_of, held_out
from pipeline.study.systems import source_videos, system_at
from pipeline.study.videos import fetched_videos

# With fewer at each age, a video's held-out losses do not show their own spread, and the bands held
# the true cost only two times in three.
FEWEST_PAIRS = 3
FAR_OFF = 0.25  # the part of a prediction by which a replay may differ with no warning


def replayed_system(settings: Settings) -> SweepSystem:
    system = system_at(settings, settings.replay.sweep, settings.replay.value)
    costs = outputs.read_rows(outputs.FEATURE_COST, FeatureCost)
    need = {cost.task: cost.channels(settings.feature.channel_bytes) for cost in costs}
    return replace(system, channel_need=need)


def held_out_footage(
    settings: Settings, system: SweepSystem, warn: Warn, say: Warn | None = None
) -> list[PooledLosses]:
    """Give the footage that the sources take in turn, or none, with a warning that says why."""
    if settings.videos.source == "published":
        return []
    if settings.traffic.split != "time":
        warn(f"no replay: traffic.split={settings.traffic.split} holds out no period")
        return []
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
            warn(f"no replay: {cause}")
            return []
        warn(f"replay leaves out some footage: {cause}")
    footage = [
        pool(list(usable.values()) if name == OVERALL else [usable[name]]) for name in chosen
    ]
    if replay_slots(footage, settings.stride, system.horizon) < 2:
        warn("no replay: a video's held-out period is shorter than four slots")
        return []
    if say and settings.sampling.is_on:
        pairs = sum(video.held_out_pairs for video in usable.values())
        say(f"replay rests on the sampled frames: about {pairs:.0f} held-out pairs at each age")
    return footage


def replay_on(
    settings: Settings,
    system: SweepSystem,
    footage: Sequence[PooledLosses],
    policies: Sequence[str],
) -> list[Replayed]:
    return replay(
        system,
        footage,
        policies,
        baseline=settings.replay.baseline,
        stride=settings.stride,
        resamples=settings.resamples,
        seed=settings.seed,
        **settings.scheduler.options(),
    )


def disagreements(rows: Sequence[Replayed]) -> list[str]:
    """Warn if the first policy's cost on held-out footage is far from what the curves predict."""
    off = [
        row
        for row in rows
        if row.policy == rows[0].policy
        and row.quantity != SAVING
        and not row.low <= row.predicted <= row.high
        and abs(row.replayed - row.predicted) > FAR_OFF * abs(row.predicted)
    ]
    return [
        f"with {row.policy}, the held-out footage gives a {row.quantity} cost of "
        f"{row.replayed:.3g} ({row.low:.3g} to {row.high:.3g}) where the earlier footage predicts "
        f"{row.predicted:.3g}. The scene changes too much for this length of footage, so plan on "
        "a longer recording"
        for row in [row for row in off if row.quantity == TOTAL] or off
    ]


def _recordings(settings: Settings, tasks: list[str]) -> dict[str, RecordedLosses]:
    stored = {task: outputs.read_all_losses(outputs.DATA / task / "losses.npz") for task in tasks}
    recordings = {}
    for video in fetched_videos():
        frames = len(frames_of(settings, video))
        unmeasured = {"losses": np.full((settings.max_age, frames), np.nan)}
        arrays = {task: stored[task].get(video.name, unmeasured) for task in tasks}
        recordings[video.name] = RecordedLosses.of(arrays, frames, held_out(settings, video))
    return recordings
