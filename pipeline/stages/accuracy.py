"""The detector's boxes and the segmenter's masks against the labels."""

import logging
from statistics import fmean

from pipeline.disk import write_json
from pipeline.errors import InputError
from pipeline.evaluation.records import OVERALL
from pipeline.labels.accuracy import Accuracy, AccuracyRow, score
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.settings.schema import Settings
from pipeline.study.clips import load_clips, mask_clips, mask_ious, shift_warnings
from pipeline.study.masks import MASK_ACCURACY
from pipeline.study.outputs import ACCURACY, ACCURACY_METRICS, write_rows

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    rows = _rows(settings) if settings.labels.path else []
    write_rows(ACCURACY, AccuracyRow, rows)
    metrics = {
        row.video: {name: getattr(row, name) for name in ("precision", "recall", "f1", "count_mae")}
        for row in rows
    }
    masks = _mask_rows(settings) if settings.labels.masks else []
    write_rows(MASK_ACCURACY, MaskAccuracyRow, masks)
    groups = {"accuracy": metrics, "mask_accuracy": {row.video: {"iou": row.iou} for row in masks}}
    write_json(ACCURACY_METRICS, {name: group for name, group in groups.items() if group})
    for video, frames, mean in masks:
        print(f"{video}: the masks have a mean IoU of {mean:.3f} on {frames:,} labelled frames")
    for row in rows:
        print(
            f"{row.video}: F1 {row.f1:.3f} on {row.frames:,} labelled frames, with "
            f"{row.found:.1f} boxes found and {row.labelled:.1f} labelled in each"
        )


def _rows(settings: Settings) -> list[AccuracyRow]:
    clips = load_clips(settings)
    for warning in shift_warnings(settings, clips):
        log.warning("%s", warning)
    scores = {
        clip.name: score(clip.boxes, clip.labels, clip.ignored)
        for clip in clips
        if clip.boxes and clip.labels
    }
    scores = {name: accuracy for name, accuracy in scores.items() if accuracy.frames}
    if not scores:
        raise InputError(
            "labels.path: no labelled frame has boxes to score. Check that videos.start, "
            "videos.limit and videos.step take in some of the labelled frames."
        )
    scores[OVERALL] = sum(scores.values(), Accuracy())
    return [accuracy.row(name) for name, accuracy in scores.items()]


def _mask_rows(settings: Settings) -> list[MaskAccuracyRow]:
    scores = {clip.name: [*mask_ious(clip).values()] for clip in mask_clips(settings)}
    scores[OVERALL] = [value for values in scores.values() for value in values]
    if not scores[OVERALL]:
        raise InputError("labels.masks: the segmenter ran on no frame that has a mask to score by.")
    return [MaskAccuracyRow(name, len(ious), fmean(ious)) for name, ious in scores.items() if ious]
