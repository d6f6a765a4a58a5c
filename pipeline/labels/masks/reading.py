"""From files of masks to each video's masks by frame, refusing those that do not fit it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import PIL.Image

from pipeline.errors import InputError
from pipeline.files.messages import listing, quote
from pipeline.labels.blanks import labelled_frames
from pipeline.labels.class_names import chosen_classes
from pipeline.labels.finding import advice_for, files_below
from pipeline.labels.masks import BACKGROUND, OBJECT, UNKNOWN
from pipeline.labels.masks.coco import draw, read_outlines
from pipeline.labels.masks.images import find_masks, read_masks
from pipeline.labels.numbering import LabelledVideo, images_by_frame
from pipeline.labels.owners import by_video
from pipeline.labels.reading import wanted
from pipeline.labels.records import Format, Image, LabelOptions, LabelSource, as_rows
from pipeline.sources.recording import Video, Warn

Masks = Iterator[tuple[int, np.ndarray]]


def masks_for(
    path: Path, videos: Sequence[Video], options: LabelOptions, warn: Warn
) -> Iterator[tuple[str, Masks]]:
    """The name of each video that has masks, and its labelled frames in order, one at a time."""
    path, setting = path.expanduser(), f"{options.prefix}masks"
    images = _find(path, videos, setting)
    owned, strays = by_video(images, path, videos, f"{setting}: ")
    if strays:
        warn(f"Passed over, as masks of no video here: {listing(map(str, strays))}.")
    is_coco = images[0].source.format is not Format.MASKS
    classes = chosen_classes(images, options) if is_coco else {}
    if options.classes and not is_coco:
        warn(f"{options.prefix}classes does not apply to mask images: every object counts.")

    def masks_of(video: LabelledVideo, own: list[Image]) -> Masks:
        by_frame = dict(sorted(images_by_frame(own, video, options, {}, warn).items()))
        if not is_coco:
            return zip(by_frame, read_masks([*by_frame.values()], warn, options), strict=True)
        frames, warnings = labelled_frames(by_frame, video.frames, options)
        for warning in (*own[0].source.warnings, *warnings):
            warn(warning)
        empty, size = Image(own[0].source, "", as_rows([])), (video.width, video.height)
        shown = ((frame, by_frame.get(frame, empty)) for frame in frames)
        return ((frame, draw(each, wanted(each, options, classes), size)) for frame, each in shown)

    for video, own in owned:
        yield video.name, _fitted(masks_of(video, own), own[0].source, video, options, warn)


def _find(path: Path, videos: Sequence[Video], setting: str) -> list[Image]:
    """Find the masks. COCO JSON goes first, since the images beside it are the frames."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path.absolute()}.")
    files = files_below(path) if path.is_dir() else [path]
    documents = [file for file in files if file.suffix.lower() == ".json"]
    images = [image for file in documents for image in read_outlines(file)]
    frames = {video.path.resolve() / part for video in videos for part in video.parts}
    if not (images := images or (find_masks(files, frames) if path.is_dir() else [])):
        advice = advice_for(files, wants_masks=True) or (
            " Give a folder of numbered images, other than the frames themselves, or COCO JSON."
        )
        raise InputError(f"{setting}: {path} holds no masks that can be read.{advice}")
    return images


def _fitted(
    masks: Masks, source: LabelSource, video: LabelledVideo, options: LabelOptions, warn: Warn
) -> Masks:
    """Check the masks against the video, and leave out those of which no pixel is known."""
    objects = background = 0
    for frame, mask in masks:
        if mask.shape[::-1] != (size := (video.width, video.height)):
            if not options.rescale:
                raise source.fault(
                    f"the mask of frame {frame:,} is {mask.shape[1]}×{mask.shape[0]}, but "
                    f"{quote(video.name)} is {video.width}×{video.height}. If it shows that frame, "
                    f"resized without cropping or padding, set {options.prefix}rescale=true."
                )
            mask = np.asarray(PIL.Image.fromarray(mask).resize(size, PIL.Image.Resampling.NEAREST))
        if (mask != UNKNOWN).any():
            objects += int(np.count_nonzero(mask == OBJECT))
            background += int(np.count_nonzero(mask == BACKGROUND))
            yield frame, mask
    if not objects:
        raise source.fault(f"no mask of {quote(video.name)} shows an object.")
    if objects > background:
        warn(
            f"Objects cover {objects / (objects + background):.0%} of the masks in {source.path}. "
            "If that is the background, make it black."
        )
