"""A task's losses, curves and sizes after each way of sending, its default way included."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.sending.memory import GapSizes
from pipeline.sending.spec import WaySpec
from pipeline.settings.schema import Settings
from pipeline.stages.steps.sampled import SampledLosses, measured_frames
from pipeline.stages.steps.task_output import curves_by_video
from pipeline.study.specs import task_setup
from pipeline.study.ways.arrivals import arrivals
from pipeline.study.ways.gap_sizes import gap_arrays, key_intervals
from pipeline.study.ways.stored import StoredWay
from pipeline.tasks import Clip, Measurement, Setup
from pipeline.tasks.clip import box_counts, window_sizes
from pipeline.tasks.losses import measure_checked
from pipeline.tasks.spec import TaskSpec


@dataclass(frozen=True)
class WayScore:
    """What the task makes of the clips as they arrived."""

    result: Measurement
    curves: dict[str, Curve]
    sample: SampledLosses | None  # if only some of the frames were measured


class Scorer:
    """Ways that deliver the clips unchanged share one score."""

    def __init__(self, settings: Settings, spec: TaskSpec, clips: Sequence[Clip]) -> None:
        self._settings, self._spec, self._clips = settings, spec, tuple(clips)
        self._task, self._setup = spec.build(), task_setup(settings, spec)
        self._busy = [_busy_frames(clip, self._setup, self._task.needs) for clip in clips]
        self._unchanged: WayScore | None = None

    def measure(self, way: WaySpec) -> tuple[WayScore, StoredWay]:
        task, setup, intervals = self._task, self._setup, key_intervals(self._settings, way)
        arrived, sizes = zip(*arrivals(self._settings, task, self._clips, way), strict=True)
        score = self._score(arrived)
        result, videos = score.result, {}
        kinds = {k: getattr(result, k) for k in ("targets", "planning", "planning_samples")}
        for place, (clip, sent) in enumerate(zip(self._clips, sizes, strict=True)):
            table = result.losses[clip.name]
            arrays = {"losses": table.mean(axis=0) if table.ndim == 3 else table}
            arrays |= {kind: by_video[clip.name] for kind, by_video in kinds.items() if by_video}
            arrays["busy"] = self._busy[place]
            if sent is None:
                arrays["bytes"] = _stated_sizes(result, self._clips, place, task.needs)
            elif way.has_memory:
                arrays |= gap_arrays(task, setup, clip, way, intervals[clip.name], sent)
            else:
                arrays["bytes"] = window_sizes(sent, task.update_lags(setup))
            videos[clip.name] = arrays
        mean, largest = _mean_and_largest(videos.values(), setup.stride)
        return score, StoredWay(score.curves, mean, largest, result.fresh_error, videos)

    def _score(self, clips: tuple[Clip, ...]) -> WayScore:
        if clips == self._clips:
            self._unchanged = self._unchanged or self._run(clips, self._setup)
            return self._unchanged
        if self._task.needs == "masks" or self._setup.truth == "labels":
            return self._run(clips, self._setup)
        # The boxes of the untouched frames stay the truth.
        pairs = zip(clips, self._clips, strict=True)
        labelled = [replace(new, labels=old.boxes, ignored=None) for new, old in pairs]
        return self._run(labelled, replace(self._setup, truth="labels"))

    def _run(self, clips: Sequence[Clip], setup: Setup) -> WayScore:
        return self.score(measure_checked(self._spec, self._spec.build(), clips, setup))

    def score(self, result: Measurement) -> WayScore:
        settings, ceiling = self._settings, self._task.ceiling
        measured, frames = measured_frames(self._clips) if self._task.needs == "masks" else (0, 0)
        if measured == frames:
            return WayScore(result, curves_by_video(result.losses, settings, ceiling), None)
        sample = SampledLosses(result.losses, self._clips, settings, ceiling)
        return WayScore(result, sample.curves(), sample)


def _busy_frames(clip: Clip, setup: Setup, needs: str) -> np.ndarray:
    """For each frame, give 1 if the truth has anything in it, 0 if not, and NaN if not known."""
    if needs == "boxes":
        return np.sign(box_counts(setup.true_boxes(clip)))
    masks, busy = setup.true_masks(clip), np.full(clip.frames, np.nan)
    for index in np.flatnonzero(masks.measured).tolist():
        busy[index] = masks[index].any()
    return busy


def _stated_sizes(result: Measurement, clips: Sequence[Clip], place: int, needs: str) -> np.ndarray:
    """Give the sizes that the task states for the clip at that place, NaN at a hole.

    It may state one for each frame, or for each known frame. Otherwise their mean serves for all.
    """
    by_clip, clip = result.update_bytes or result.feature_bytes, clips[place]
    stated = np.asarray(by_clip[place]) if len(by_clip) == len(clips) else np.concatenate(by_clip)
    if needs == "masks":
        assert clip.masks
        known = clip.masks.measured
    else:
        known = ~np.isnan(box_counts(clip.boxes or []))
    sizes = np.full(clip.frames, np.nan)
    if len(stated) == clip.frames:
        stated = stated[known]
    sizes[known] = stated if len(stated) == known.sum() else stated.mean()
    return sizes


def _mean_and_largest(videos: Collection[dict[str, np.ndarray]], stride: int) -> tuple[float, int]:
    """Give the mean and largest update, in bytes. A way with memory sends in every slot."""
    sizes = np.concatenate([arrays["bytes"] for arrays in videos])
    streams = list(filter(None, map(GapSizes.of, videos)))
    if not streams:
        return float(np.nanmean(sizes)), int(np.nanmax(sizes))
    means = [stream.mean_size(stride) for stream in streams]
    mean = np.average(means, weights=[len(arrays["bytes"]) for arrays in videos])
    return float(mean), int(max(np.nanmax(sizes), *(stream.key_size for stream in streams)))
