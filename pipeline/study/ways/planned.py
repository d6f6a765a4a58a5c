"""A finished study's ways of sending, as the planner takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np

from pipeline.capacity.link import MeasuredWay, Ways, changed
from pipeline.curves.bands import summarise
from pipeline.curves.curve import Curve
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.sending.memory import GapSizes
from pipeline.study.finished import Finished
from pipeline.study.specs import task_specs
from pipeline.study.ways.listed import ways_of
from pipeline.study.ways.stored import StoredWay, read_stored_ways

WHEN = ("always", "busy")
Arrays = Mapping[str, np.ndarray]  # of one video, by kind


@dataclass(frozen=True)
class StudyWays:
    """All that a question about a link needs from a study's files."""

    study: Finished
    stored: Mapping[str, Mapping[str, StoredWay]]  # by task, then by name
    ways: Ways
    when: str = "always"  # or "busy", if `ways` describe only the frames with something in them

    @classmethod
    def read(
        cls,
        study: Finished,
        tasks: Sequence[str],
        videos: Sequence[str] = (OVERALL,),
        when: str = "always",
    ) -> Self:
        if when not in WHEN:
            raise InputError(f"--when is {' or '.join(WHEN)}, not {when!r}")
        stored = {task: read_stored_ways(task, study.data) for task in tasks}
        ways = {
            task: {
                video: {
                    name: _for_planning(study, task, video, name, way, when)
                    for name, way in stored[task].items()
                }
                for video in videos
            }
            for task in tasks
        }
        return cls(study, stored, ways, when)

    def on_cameras(self, seconds: Mapping[tuple[str, str], float]) -> Self:
        """Add how much of the model a camera runs for each way, and its time by task and way."""
        settings = self.study.settings
        sends = {
            way.name: way.sends for task in task_specs(settings) for way in ways_of(settings, task)
        }

        def on_camera(way: MeasuredWay) -> MeasuredWay:
            compute = seconds.get((way.task, way.mode), 0.0)
            return replace(way, compute=compute, sends=sends.get(way.mode, way.sends))

        return replace(self, ways=changed(self.ways, on_camera))

    def arrays(self, way: MeasuredWay) -> dict[str, Arrays]:
        """Give the stored arrays of each video that the way's cameras see."""
        return _seen(self.stored[way.task][way.mode], way.video)


def halfway(ways: Mapping[str, MeasuredWay]) -> float | None:
    """Give a round error halfway up the best curve, or None if it does not rise clearly."""
    if not (curves := [way.curve for way in ways.values()]):
        return None
    best, last = min(curves, key=lambda c: c.error[0]), min(c.error[-1] for c in curves)
    if last <= best.high[0]:
        return None
    rounded = (float(f"{(best.error[0] + last) / 2:.{digits}g}") for digits in (2, 3))
    return next((target for target in rounded if best.error[0] < target < last), None)


def _seen(stored: StoredWay, video: str) -> dict[str, Arrays]:
    return {name: arrays for name, arrays in stored.arrays.items() if video in (name, OVERALL)}


def _for_planning(
    study: Finished, task: str, video: str, name: str, stored: StoredWay, when: str
) -> MeasuredWay:
    known = [each for each, curve in stored.curves.items() if np.isfinite(curve.error[0])]
    if video not in known:
        raise InputError(
            f"{task} has no curve for the video {video!r}; choose from {', '.join(known)}"
        )
    curve, seen = _measured(stored.curves[video]), list(_seen(stored, video).values())
    sizes, memory = [arrays["bytes"].astype(float) for arrays in seen], _pooled(seen)
    busy = _busy_curve(study, curve, seen, with_band=when == "busy")
    if when == "busy":
        if not seen or any("busy" not in arrays for arrays in seen):
            raise InputError(
                "--when busy: these results do not say which frames are busy; `aoi repro` adds that"
            )
        if busy is None:
            raise InputError(f"--when busy: {task} has no busy frame to score in {video!r}")
        # The cameras' busy hours coincide, so the link has to carry the busy frames' sizes.
        usual = np.nanmean(np.concatenate(sizes))
        curve, sizes = busy, [_while_busy(*pair) for pair in zip(sizes, seen, strict=True)]
        if memory:
            memory = replace(memory, sizes=memory.sizes * np.nanmean(np.concatenate(sizes)) / usual)
    measured = np.concatenate([[], *(each[~np.isnan(each)] for each in sizes)])
    return MeasuredWay(
        task,
        video,
        name,
        curve,
        measured if len(measured) else np.array([stored.mean_bytes]),
        memory=memory,
        stride=study.settings.stride,
        busy_curve=None if busy is None else busy.error,
        size_band=_size_band(study, sizes) if measured.any() else (1.0, 1.0),
    )


def _measured(curve: Curve) -> Curve:
    """Cut a curve before the first age that has no pair of frames."""
    ages = np.isfinite(curve.error).cumprod().sum()
    return Curve(curve.error[:ages], curve.low[:ages], curve.high[:ages], curve.samples[:ages])


def _pooled(seen: Sequence[Arrays]) -> GapSizes | None:
    """Average the videos' sizes at each gap, each by its number of frames."""
    if not (parts := list(filter(None, map(GapSizes.of, seen)))):
        return None
    weights = [len(arrays["bytes"]) for arrays in seen]
    gaps = np.unique(np.concatenate([part.gaps for part in parts]))
    return GapSizes(
        gaps,
        np.average([part.size(gaps) for part in parts], axis=0, weights=weights),
        fmean([part.key_size for part in parts], weights),
        max(part.key_interval for part in parts),
    )


def _while_busy(values: np.ndarray, arrays: Arrays, frames: np.ndarray | None = None) -> np.ndarray:
    """Make a hole of each column of `values` whose frame is empty or unknown."""
    frames = np.arange(values.shape[-1]) if frames is None else frames
    return np.where(arrays["busy"][frames] == 1, values, np.nan)


def _busy_curve(
    study: Finished, curve: Curve, seen: Sequence[Arrays], with_band: bool
) -> Curve | None:
    """Give the curve over the frames that have something in them, or None if none is known to."""
    if not seen or any("busy" not in arrays for arrays in seen):
        return None
    if not any((arrays["busy"] == 0).any() for arrays in seen):
        return curve if any((arrays["busy"] == 1).any() for arrays in seen) else None
    ages, settings = len(curve.error), study.settings
    losses = [arrays["losses"][:ages] for arrays in seen]
    busy = [_while_busy(t, a, a.get("targets")) for t, a in zip(losses, seen, strict=True)]
    raw = summarise(busy, settings.seed, settings.resamples if with_band else 1)
    # The curve of a sample is a better estimate than its raw means, so only the difference is raw.
    shift = curve.error - summarise(losses, settings.seed, 1).error
    found = _measured(Curve(raw.error + shift, raw.low + shift, raw.high + shift, raw.samples))
    return found if len(found.error) else None


def _size_band(study: Finished, sizes: Sequence[np.ndarray]) -> tuple[float, float]:
    mean = summarise([each[None] for each in sizes], study.settings.seed, study.settings.resamples)
    low, high = np.nan_to_num(np.concatenate([mean.low, mean.high]) / mean.error, nan=1).tolist()
    return low, high
