"""The sizes of a task's updates at each gap, after a way with memory."""

import numpy as np

from pipeline.features.store import read_gap_table
from pipeline.sending.gaps import GapMeter, gaps_below, mean_sizes, with_window
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.study.frames import frames_of
from pipeline.study.outputs import FEATURES
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip, InferenceTask, Setup

PHASES_WITH_HOLES = 8


def key_intervals(settings: Settings, way: WaySpec) -> dict[str, int]:
    """Count the extracted frames between keyframes, for each video's name."""
    return {v.name: way.key_interval(v, frames_of(settings, v).step) for v in fetched_videos()}


def gap_arrays(
    task: InferenceTask, setup: Setup, clip: Clip, way: WaySpec, interval: int, sent: np.ndarray
) -> dict[str, np.ndarray]:
    """Give the sizes to store for a clip, whose frames took `sent` bytes each in one stream."""
    beside = 0.0
    if way.sends == "frame":
        gaps = gaps_below(interval)
        table = read_gap_table(FEATURES / task.needs, task.needs, way.name, clip.name)
        # Boxes from files go with the frame, as the segmenter's prompts.
        beside = float(np.nanmean(sent - np.where(np.isnan(table[:, 1]), table[:, 0], table[:, 1])))
    else:
        gaps = gaps_below(interval, setup.stride)
        meter = GapMeter(way, interval, gaps, PHASES_WITH_HOLES if np.isnan(sent).any() else 1)
        table = np.full((clip.frames, 1 + len(gaps)), np.nan)
        for index, update in task.updates(clip):
            table[index] = meter.add(update, index)
    # A pair of frames across a hole in time is farther apart than its gap says.
    since_hole = np.where(clip.unbroken < np.arange(clip.frames), clip.unbroken, np.inf)
    table[:, 1:][since_hole[:, None] < gaps] = np.nan
    table += beside
    single = mean_sizes(table, gaps, interval)
    whole = with_window(single, task.update_lags(setup), setup.stride)
    # Keyframes and frames with no pair count as the mean.
    own = table[:, 1 + gaps.index(single.gaps[0])]
    own = np.where(np.isnan(own), single.sizes[0], own) + whole.sizes[0] - single.sizes[0]
    return {"bytes": np.where(np.isnan(sent), np.nan, own), **whole.arrays()}
