"""A sample of the frames: growing it until its bands are narrow, and its curves and notes."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.sampling.estimate import Estimate, estimate_curve, judge, next_share, raw_curve
from pipeline.sampling.sample import Sample
from pipeline.settings.schema import ROLES, Settings
from pipeline.study.clips import load_clips
from pipeline.study.extraction import extraction_of
from pipeline.study.specs import model_spec, task_setup, task_specs
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip
from pipeline.tasks.losses import measure_checked

log = logging.getLogger(__name__)


class SampledLosses:
    def __init__(
        self,
        losses: Mapping[str, np.ndarray],
        clips: Sequence[Clip],
        settings: Settings,
        ceiling: float,
    ) -> None:
        self._options = settings.seed, settings.resamples, ceiling
        self._losses = {name: t.mean(axis=0) if t.ndim == 3 else t for name, t in losses.items()}
        lags = settings.stride * np.arange(1, settings.max_age + 1)
        self._possible = {clip.name: _possible_pairs(clip, lags) for clip in clips}
        self.overall = self._estimate(list(losses))

    def curves(self) -> dict[str, Curve]:
        each = {name: self._estimate([name]).curve for name in self._losses}
        return {OVERALL: self.overall.curve} | each

    def raw_curves(self) -> dict[str, Curve]:
        each = {name: [table] for name, table in self._losses.items()}
        groups = {OVERALL: list(self._losses.values())} | each
        return {name: raw_curve(tables, *self._options) for name, tables in groups.items()}

    def _estimate(self, names: Sequence[str]) -> Estimate:
        losses, possible = ([part[n] for n in names] for part in (self._losses, self._possible))
        return estimate_curve(losses, possible, *self._options)


def _possible_pairs(clip: Clip, lags: np.ndarray) -> np.ndarray:
    assert clip.masks
    known, unbroken = clip.masks.measurable, clip.unbroken
    return np.array([np.sum(known[lag:] & known[:-lag] & (unbroken[lag:] >= lag)) for lag in lags])


def measured_frames(clips: Sequence[Clip]) -> tuple[int, int]:
    """Count the frames that have masks, and those that would without sampling."""
    masks = [clip.masks for clip in clips if clip.masks]
    return sum(int(m.measured.sum()) for m in masks), sum(int(m.measurable.sum()) for m in masks)


def check_sample(clips: Sequence[Clip], settings: Settings) -> None:
    """Refuse a sample of other settings, which DVC misses if `watch` was not derived anew."""
    if settings.sampling.tolerance or not settings.sampling.is_on or settings.masks_are_labels:
        return
    extraction = extraction_of(settings, *(model_spec(settings, role) for role in ROLES))
    wanted = {video.name: extraction.measured(video) for video in fetched_videos()}
    for clip in clips:
        if clip.masks and not np.array_equal(clip.masks.measured, wanted[clip.name]):
            raise InputError(
                f"the frames of {clip.name} were sampled for another max_age or frames_per_slot; "
                "run `dvc repro --force --single-item extract`, or give the settings to `aoi run`"
            )


def describe_sample(clips: Sequence[Clip], curve: Curve, settings: Settings) -> dict[str, Any]:
    measured, frames = measured_frames(clips)
    fewest, widths = int(curve.samples.min()), curve.high - curve.low
    return {
        "share": measured / frames,
        "measured": measured,
        "frames": frames,
        "fewest_pairs": fewest,
        "smoothed": True,
        "tolerance": settings.sampling.tolerance,
        "widest_band": float(widths.max()) if np.isfinite(widths).all() else None,
        "sentence": (
            f"Measured on {measured:,} of {frames:,} frames ({measured / frames:.1%}), with "
            f"{fewest:,} or more pairs at each age. The curve is smoothed across ages, and its "
            "band includes the error of sampling."
        ),
    }


def missed_tolerance(
    task: str, curve: Curve, sample: Estimate | None, settings: Settings
) -> list[str]:
    """Give a warning if the band is too wide. `sample` is None if every frame was measured."""
    tolerance, width = settings.sampling.tolerance, curve.high - curve.low
    if tolerance is None or width.max() < tolerance:
        return []
    if np.isnan(width).any():
        return [f"sampling.tolerance={tolerance:g} is not met: {task} has too few pairs for a band"]
    missed = (
        f"sampling.tolerance={tolerance:g} is not met: the {task} band is {width.max():.3g} wide "
        f"at age {width.argmax() + 1}"
    )
    if sample and judge(sample, tolerance) != "too short":
        return [f"{missed}, and sampling.share={settings.sampling.share:g} allows no more frames"]
    least = float(np.max(width * sample.lasting if sample else width))
    rest = f"would be about {least:.2g} " if sample else ""
    return [
        f"{missed}{' and ' if sample else ' '}{rest}with every frame measured. The footage is too "
        f"short for that: it takes about {max((least / tolerance) ** 2, 1.1):,.1f} times as much"
    ]


def extract_until_narrow(
    settings: Settings, most: Sample, share: float, extract: Callable[[Sample], None]
) -> None:
    """Grow the sample from `share`. It stops early at `most`, or if no share would do."""
    while True:
        extract(replace(most, share=share))
        if share == most.share or not _needs_more(settings, share):
            return
        share = next_share(share, most.share)


def _needs_more(settings: Settings, share: float) -> bool:
    assert settings.sampling.tolerance
    clips, verdicts = load_clips(settings), []
    for spec in task_specs(settings):
        if spec.role != "segmenter":
            continue
        task, setup = spec.build(), replace(task_setup(settings, spec), truth="model")
        losses = measure_checked(spec, task, clips, setup).losses
        estimate = SampledLosses(losses, clips, settings, task.ceiling).overall
        width = (estimate.curve.high - estimate.curve.low).max()
        log.info("at a share of %g the %s band is up to %.3g wide", share, spec.name, width)
        verdicts.append(judge(estimate, settings.sampling.tolerance))
    return "more" in verdicts
