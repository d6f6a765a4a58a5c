"""Read the label files, and hold them and the regions against the videos before any extraction."""

import logging

from pipeline.errors import InputError
from pipeline.settings.schema import Settings
from pipeline.study.label_files import read_label_files
from pipeline.study.labels import BOXES, LABELS_RECORD, TRUTH, write_boxes
from pipeline.study.masks import MASKS, write_masks_file
from pipeline.study.outputs import INPUTS, read_record, write_record
from pipeline.study.videos import fetched_videos

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if read_record(INPUTS / "videos.json").get("slot_seconds") != settings.slot_seconds:
        raise InputError(
            "the videos were counted for another slot_seconds, and this folder's dvc.yaml misses "
            "that change; run `aoi upgrade` first"
        )
    read = read_label_files(settings, fetched_videos())
    found = *read.truth.values(), *read.boxes.values()
    for note in dict.fromkeys(note for labels in found for note in labels.notes):
        log.info("%s", note)
    for warning in read.warnings:
        log.warning("%s", warning)
    write_boxes(TRUTH, read.truth)
    write_boxes(BOXES, read.boxes)
    write_masks_file(MASKS, read.masks)
    write_record(LABELS_RECORD, {"warnings": read.warnings})
