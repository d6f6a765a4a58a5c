"""The health check of a whole study, with advice that names its settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.curves import health
from pipeline.curves.curve import Curve
from pipeline.curves.health import Finding
from pipeline.labels.accuracy import AccuracyRow
from pipeline.regions import Region
from pipeline.settings.schema import Settings
from pipeline.study.specs import model_spec, task_specs
from pipeline.tasks.clip import Clip, box_counts

_COVER_FRAMES = 200


def mask_cover(clip: Clip, region: Region) -> float:
    """The mean share of the region that the masks cover, over evenly spread frames."""
    assert clip.masks
    measured = np.flatnonzero(clip.masks.measured)
    chosen = measured[:: -(-len(measured) // _COVER_FRAMES)]
    pixels = np.mean([np.count_nonzero(clip.masks.mask(index)) for index in chosen])
    return float(pixels / region.mask(clip.height, clip.width).sum())


def examine(
    settings: Settings,
    clips: Sequence[Clip],
    cover: Mapping[str, float],
    accuracy: Mapping[str, AccuracyRow],
    curves: Mapping[str, tuple[Curve, float | None]],
) -> list[Finding]:
    """Causes come before their effects. `curves` has each task's overall curve and its ceiling."""
    advice = _better_boxes(settings)
    counts = {clip.name: box_counts(clip.boxes) for clip in clips if clip.boxes}
    f1 = {clip.name: accuracy[clip.name].f1 for clip in clips if clip.name in accuracy}
    findings = health.check_accuracy(f1, advice) + health.check_counts(counts, advice)
    # Masks that only guide the detector are behind no curve.
    if any(task.role == "segmenter" for task in task_specs(settings)):
        findings += health.check_masks(cover)
    for name, (curve, ceiling) in curves.items() if clips else ():
        findings += health.check_curve(curve, np.inf if ceiling is None else ceiling, name)
    return health.merged(findings)


def _better_boxes(settings: Settings) -> str:
    if settings.box_files:
        return "Check the files that the boxes come from, or set detector.min_score."
    if model_spec(settings, "detector").is_adapted:
        return "Give adapt.footage more of these cameras, or choose a better adapt.teacher."
    adapted = "detector=adapted, which trains YOLOv8 on these cameras"
    if settings.profile == "small_vehicles":
        return f"Try {adapted}."
    return f"Try profile=small_vehicles if the vehicles are small, or {adapted}."
