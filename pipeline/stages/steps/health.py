"""The health check of a whole study, with advice that names its settings."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.curves import health
from pipeline.curves.curve import Curve
from pipeline.curves.health import Finding, Scenery, measure_scenery
from pipeline.disk import read_json
from pipeline.evaluation.records import FeatureCost
from pipeline.labels.accuracy import AccuracyRow
from pipeline.regions import Region
from pipeline.settings.schema import Settings
from pipeline.study.outputs import FEATURE_COST, FEATURES, read_rows
from pipeline.study.specs import model_spec, task_specs
from pipeline.study.systems import system_at
from pipeline.tasks.clip import Clip, box_counts

_COVER_FRAMES = 200
_MOST_ZOOM_LOSS = 7.0


def mask_cover(clip: Clip, region: Region) -> float:
    """Give the mean share of the region that the masks cover, over evenly spread frames."""
    assert clip.masks
    measured = np.flatnonzero(clip.masks.measured)
    chosen = measured[:: -(-len(measured) // _COVER_FRAMES)]
    pixels = np.mean([np.count_nonzero(clip.masks.mask(index)) for index in chosen])
    return float(pixels / region.mask(clip.height, clip.width).sum())


def mask_scenery(clip: Clip, region: Region) -> Scenery | None:
    assert clip.masks
    measured = np.flatnonzero(clip.masks.measured).tolist()
    return measure_scenery(clip.masks.mask, measured, region.mask(clip.height, clip.width))


def examine(
    settings: Settings,
    clips: Sequence[Clip],
    cover: Mapping[str, float],
    accuracy: Mapping[str, AccuracyRow],
    curves: Mapping[str, tuple[Curve, float | None]],
    scenery: Mapping[str, Scenery | None] | None = None,
) -> list[Finding]:
    """List the findings, causes first. `curves` has each task's overall curve and its ceiling."""
    advice = _better_boxes(settings)
    counts = {clip.name: box_counts(clip.boxes) for clip in clips if clip.boxes}
    f1 = {clip.name: accuracy[clip.name].f1 for clip in clips if clip.name in accuracy}
    findings = health.check_accuracy(f1, advice) + health.check_counts(counts, advice)
    # Masks that only guide the detector are behind no curve.
    if any(task.role == "segmenter" for task in task_specs(settings)):
        findings += health.check_masks(cover)
        # Masks that people drew or boxes prompted are of objects, however large or still.
        if not (settings.masks_are_labels or model_spec(settings, "segmenter").uses_boxes):
            findings += health.check_scenery(scenery or {}, cover)
        findings += _zoom_cost()
    for name, (curve, ceiling) in curves.items() if clips else ():
        findings += health.check_curve(curve, np.inf if ceiling is None else ceiling, name)
    return health.merged(findings + _never_sent(settings))


def _zoom_cost() -> list[Finding]:
    record = FEATURES / "provenance.json"
    found = read_json(record).get("zoom") if record.exists() else None
    if not found or found["loss"] < _MOST_ZOOM_LOSS:
        return []
    return [
        Finding(
            "zoom",
            f"On {found['frames']} frames, the masks at segmenter.zoom={found['zoom']:g} differ "
            f"from those at SAM's full input by {found['loss']:.1f} points of IoU.",
            "The zoom was tuned on one camera, and may blur the outlines on this one.",
            "Compare the pictures with segmenter.zoom=null, which is slower.",
        )
    ]


def _never_sent(settings: Settings) -> list[Finding]:
    if settings.feature.channel_bytes is None:
        return []
    points = [(name, x) for name, sweep in settings.measured.items() for x in sweep.values]
    points.append((settings.replay.sweep, settings.replay.value))
    systems = [system_at(settings, *point) for point in points]
    findings = []
    for cost in read_rows(FEATURE_COST, FeatureCost):
        need = cost.channels(settings.feature.channel_bytes)
        have = [s.channels * s.scale for s in systems if cost.task in s.task_curves()]
        if short := [channels for channels in have if 0 < channels < need]:
            where = "every system here has" if len(short) == len(have) else "some systems here have"
            findings.append(
                Finding(
                    "never-sent",
                    f"A {cost.task} update needs {need:,} channels, and {where} {max(short):,} "
                    "or fewer.",
                    "There it is never sent, and stays at its oldest error under every policy.",
                    "Raise feature.channel_bytes, or send less.",
                )
            )
    return findings


def _better_boxes(settings: Settings) -> str:
    if settings.box_files:
        return "Check the files that the boxes come from, or set detector.min_score."
    if model_spec(settings, "detector").is_adapted:
        return "Give adapt.footage more of these cameras, or choose a better adapt.teacher."
    adapted = "detector=adapted, which trains YOLOv8 on these cameras"
    if settings.profile == "small_vehicles":
        return f"Try {adapted}."
    return f"Try profile=small_vehicles if the vehicles are small, or {adapted}."
