"""A finished study's losses and sizes frame by frame, as the replay takes them."""

from functools import cache, partial

import numpy as np

from pipeline.capacity.link import MeasuredWay
from pipeline.replay.check import HeldOut
from pipeline.replay.footage import RecordedWay, fill_ages, loss_table, mean_curve
from pipeline.study.frames import frames_of, held_out
from pipeline.study.ways.planned import StudyWays


class StudyFootage:
    """It gives a way's videos end to end. With `when="busy"` they have only busy frames."""

    def __init__(self, source: StudyWays) -> None:
        self._source = source
        self.whole = cache(partial(self._part, later=None))
        self.earlier = cache(partial(self._part, later=False))
        self.later = cache(partial(self._part, later=True))

    def held_out(self, way: MeasuredWay) -> HeldOut | None:
        """Give None if too few pairs of frames lie before the period or within it."""
        settings, arrays = self._source.study.settings, self._source.arrays(way).values()
        if settings.traffic.split != "time" and any("targets" in each for each in arrays):
            return None
        later, earlier = self.later(way), self.earlier(way)
        curve, samples = earlier.curve, earlier.samples
        if all("planning" in each for each in arrays):
            # A receiver that is trained has no losses before the period, only their curve.
            samples = np.sum([each["planning_samples"] for each in arrays], axis=0)
            totals = [np.nan_to_num(a["planning"]) * a["planning_samples"] for a in arrays]
            curve = mean_curve(np.sum(totals, axis=0), samples)
        if not samples.any() or not later.samples.any():
            return None
        return HeldOut(later.losses, later.sizes, later.stride, curve, samples, busy=later.busy)

    def _part(self, way: MeasuredWay, later: bool | None) -> RecordedWay:
        """Take the held-out frames, the earlier ones that have a loss, or all that have one."""
        study, stored, parts = self._source.study, self._source.arrays(way), []
        for video in study.videos:
            if not (arrays := stored.get(video.name)):
                continue
            frames = len(frames_of(study.settings, video))
            losses, sizes = loss_table(arrays, frames), np.full(frames, np.nan)
            sizes[: len(arrays["bytes"])] = arrays["bytes"]
            busy = arrays.get("busy", np.zeros(frames)) == 1
            kept = busy.copy() if self._source.when == "busy" else np.ones(frames, bool)
            if later is not None:
                kept &= (np.arange(frames) >= held_out(study.settings, video)) == later
            if not later:
                kept &= np.isfinite(losses).any(axis=0)
            parts.append((losses[:, kept], sizes[kept], busy[kept]))
        losses, sizes, busy = map(np.hstack, zip(*parts, strict=True))
        sizes = np.full(len(sizes), way.sizes.mean()) if np.isnan(sizes).all() else fill_ages(sizes)
        estimate = way.curve.error if later is None and study.settings.sampling.is_on else None
        return RecordedWay(losses, sizes, study.settings.stride, busy=busy, estimate=estimate)
