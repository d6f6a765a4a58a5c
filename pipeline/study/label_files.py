"""Reading the user's labels, and holding them and the regions against the videos."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.features.packing import pack_union
from pipeline.files.messages import listing, quote, suggestion
from pipeline.labels import LabelOptions, Labels, labels_for
from pipeline.labels.masks import OBJECT, UNKNOWN
from pipeline.labels.masks.reading import masks_for
from pipeline.sampling.sample import Sample
from pipeline.settings.labels import LabelFiles, Regions
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video, Warn
from pipeline.study.frames import frames_of
from pipeline.study.masks import Record, Records

_TAKE_IN = "Check that videos.start, videos.limit and videos.step take in some labelled frames."


@dataclass(frozen=True)
class LabelFilesRead:
    """By video. `boxes` are those of `detector=labels`."""

    truth: Mapping[str, Labels]
    boxes: Mapping[str, Labels]
    masks: Mapping[str, Records]
    warnings: list[str]


def read_label_files(settings: Settings, videos: Sequence[Video]) -> LabelFilesRead:
    _check_regions(settings.regions, videos)
    truth, boxes = _read_boxes(settings.labels.boxes, videos), {}
    if files := settings.box_files:
        if own := settings.detector.get("path"):
            boxes = labels_for(Path(own), videos, _options(files, "detector."), "det", truth)
        else:
            boxes = truth if files == settings.labels.boxes else _read_boxes(files, videos)
        if bare := [video.name for video in videos if video.name not in boxes]:
            raise InputError(
                f"detector=labels: {files.path} has no boxes for {listing(bare)}. Name a file "
                "after each video, or leave those out of videos.path."
            )
    labelled = [(frames_of(settings, v), truth[v.name].boxes) for v in videos if v.name in truth]
    if truth and not any(frame in used for used, frames in labelled for frame in frames):
        raise InputError(f"labels.path: no labelled frame has boxes to score. {_TAKE_IN}")
    warnings = [text for labels in (*truth.values(), *boxes.values()) for text in labels.warnings]
    masks = _read_masks(settings, videos, warnings.append)
    return LabelFilesRead(truth, boxes, masks, list(dict.fromkeys(warnings)))


def _read_boxes(files: LabelFiles, videos: Sequence[Video]) -> dict[str, Labels]:
    return labels_for(Path(files.path), videos, _options(files, "labels.")) if files.path else {}


def _options(files: LabelFiles, prefix: str) -> LabelOptions:
    return LabelOptions(**files.model_dump(exclude={"path", "masks"}), prefix=prefix)


def _read_masks(settings: Settings, videos: Sequence[Video], warn: Warn) -> dict[str, Records]:
    if not (path := settings.labels.masks):
        return {}
    sampled = _sampled_frames(settings, videos)
    found: dict[str, Records] = {}
    for name, masks in masks_for(Path(path), videos, _options(settings.labels, "labels."), warn):
        found[name] = {
            frame: Record(
                pack_union(mask[None] == OBJECT),
                pack_union(mask[None] == UNKNOWN),
                frame in sampled[name] or not settings.masks_are_labels,
            )
            for frame, mask in masks
        }
    bare = [name for name, frames in sampled.items() if frames.isdisjoint(found.get(name, ()))]
    if len(bare) == len(videos) or (bare and settings.masks_are_labels):
        raise InputError(
            f"labels.masks: {path} has no mask for the measured frames of {listing(bare)}. "
            + (_TAKE_IN if bare[0] in found else "Leave that footage out of videos.path.")
        )
    return found


def _sampled_frames(settings: Settings, videos: Sequence[Video]) -> dict[str, set[int]]:
    """Give each video's frames that the largest sample would give to a segmenter."""
    spans = [(video, frames_of(settings, video)) for video in videos]
    if settings.sampling.share == 1:
        return {video.name: set(frames) for video, frames in spans}
    sampling = settings.sampling
    sample = Sample(sampling.share, settings.max_age, settings.stride, sampling.seed)
    sample.check(spans)
    return {v.name: set(np.array(span)[sample.measured(v, span)].tolist()) for v, span in spans}


def _check_regions(regions: Regions, videos: Sequence[Video]) -> None:
    names = [video.name for video in videos]
    for name in regions.videos:
        if name not in names:
            advice = suggestion(name, names)
            raise InputError(f"regions.videos: there is no video {quote(name)}. {advice}")
    for video in videos:
        regions.of(video.name).check(video.height, video.width, video.name)
