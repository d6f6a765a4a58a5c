"""What `segmenter.zoom` costs on this footage, from a few frames at SAM's full input."""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.disk import read_json, write_json
from pipeline.features.assemble import PROVENANCE
from pipeline.features.plan import Extraction
from pipeline.features.store import read_boxes, read_masks
from pipeline.models.devices.selection import choose_device
from pipeline.models.spec import ModelSpec
from pipeline.sources.video import FrameReader, Video
from pipeline.study.outputs import FEATURES

log = logging.getLogger(__name__)

FRAMES = 3  # Each takes several seconds on a CPU.
Prompted = tuple[Video, int, np.ndarray]  # a frame's number and its (n, 5) boxes


def record_zoom(videos: Sequence[Video], extraction: Extraction, cache: Path, device: str) -> None:
    """Add to the features' provenance how far the zoomed masks are from the full input's."""
    spec = extraction.segmenter
    if not (spec and spec.built_in and spec.uses_boxes and spec.options.get("zoom")):
        return
    if not (frames := _spread(videos, extraction)):
        return
    shown = [(video.content_key, number, boxes.tolist()) for video, number, boxes in frames]
    key = json.dumps(["zoom", spec.fingerprint(), shown], sort_keys=True)
    note = cache / "probes" / f"{hashlib.sha256(key.encode()).hexdigest()}.json"
    try:
        loss = float(read_json(note)["loss"])
    except (OSError, ValueError, LookupError, TypeError):
        files = [spec.weights, *(file for video, *_ in frames for file in video.files)]
        if not all(file and file.exists() for file in files):
            log.info("The zoom was not checked, as the videos or weights are not on this machine.")
            return
        loss = zoom_loss(spec, frames, choose_device(device))
        write_json(note, {"version": 1, "loss": loss})
    log.info(
        "On %d frames, the masks at zoom=%g differ from those at SAM's full input by %.1f points.",
        *(len(frames), spec.options["zoom"], loss),
    )
    found = {"zoom": spec.options["zoom"], "frames": len(frames), "loss": round(loss, 2)}
    write_json(FEATURES / PROVENANCE, read_json(FEATURES / PROVENANCE) | {"zoom": found})


def zoom_loss(spec: ModelSpec, frames: Sequence[Prompted], device: str) -> float:
    """Give 100·(1 − IoU) between the masks with and without the zoom, over all these frames."""
    pictures = []
    for video, number, _ in frames:
        with FrameReader(video) as reader:
            pictures.append(next(reader.read(number, number + 1, 1)))
    unions = []
    for zoom in (spec.options["zoom"], None):
        model = replace(spec, options=spec.options | {"zoom": zoom}).build(device)
        features = (
            replace(model.encode(picture), boxes=boxes)
            for picture, (*_, boxes) in zip(pictures, frames, strict=True)
        )
        unions.append([model.decode(feature).any(axis=0) for feature in features])
    zoomed, full = (np.concatenate(masks, axis=None) for masks in unions)
    return 100 * float((zoomed ^ full).sum() / max((zoomed | full).sum(), 1))


def _spread(videos: Sequence[Video], extraction: Extraction) -> list[Prompted]:
    """Choose the measured frame with the most in its boxes, from each part of the footage."""
    measured = {masks.name: masks.measured for masks in read_masks(FEATURES / "masks")}
    detected = {found.name: found for found in read_boxes(FEATURES / "boxes")}
    offered = []
    for video in videos:
        numbers = extraction.frames_of(video)
        boxes: Mapping[int, np.ndarray] = extraction.given_boxes.get(video.name, {})
        if video.name in detected:
            boxes = dict(zip(numbers, detected[video.name].by_frame(), strict=True))
        kept = (numbers[index] for index in np.flatnonzero(measured[video.name]))
        offered += [(video, n, boxes[n]) for n in kept if len(boxes.get(n, ()))]
    areas = np.array([np.prod(b[:, 2:4] - b[:, :2], axis=1).sum() for *_, b in offered])
    parts = np.array_split(np.arange(len(offered)), FRAMES)
    return [offered[part[areas[part].argmax()]] for part in parts if len(part)]
