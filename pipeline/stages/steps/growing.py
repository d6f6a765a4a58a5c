"""Extracting a growing sample, until the bands are as narrow as `sampling.tolerance` asks."""

import logging
from collections.abc import Callable
from dataclasses import replace

from pipeline.sampling.sample import Sample
from pipeline.sampling.tolerance import Verdict, judge, next_share
from pipeline.settings.schema import Settings
from pipeline.stages.steps.sampled import SampledLosses
from pipeline.study.clips import mask_clips
from pipeline.study.specs import task_setup, task_specs
from pipeline.tasks.losses import checked_losses

log = logging.getLogger(__name__)


def extract_until_narrow(
    settings: Settings, most: Sample, share: float, extract: Callable[[Sample], None]
) -> None:
    """From `share` on. It also stops at `most`, or if no share would do; `curve` then warns."""
    while True:
        extract(replace(most, share=share))
        if share == most.share or "more" not in _verdicts(settings, share):
            return
        share = next_share(share, most.share)


def _verdicts(settings: Settings, share: float) -> list[Verdict]:
    assert settings.sampling.tolerance
    clips, verdicts = mask_clips(settings), []
    for spec in task_specs(settings):
        if spec.role != "segmenter":
            continue
        task, setup = spec.build(), replace(task_setup(settings, spec), truth="model")
        with spec.blamed():
            task.check({clip.name: clip.frames for clip in clips}, setup)
            losses = checked_losses(task.measure(clips, setup), clips, setup)
        estimate = SampledLosses(losses, clips, settings, task.ceiling).overall
        width = (estimate.curve.high - estimate.curve.low).max()
        log.info("at a share of %g the %s band is up to %.3g wide", share, spec.name, width)
        verdicts.append(judge(estimate, settings.sampling.tolerance))
    return verdicts
