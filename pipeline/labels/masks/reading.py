"""From files of masks to each video's masks by frame, refusing those that do not fit it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import PIL.Image

from pipeline.errors import InputError
from pipeline.files.messages import fault, listing, quote
from pipeline.labels.blanks import labelled_frames
from pipeline.labels.class_names import chosen_classes
from pipeline.labels.finding import files_below
from pipeline.labels.foreign import advice_for
from pipeline.labels.masks.coco import Outlines
from pipeline.labels.masks.images import find_masks, image_painters
from pipeline.labels.masks.pixels import BACKGROUND, OBJECT, UNKNOWN, Painter
from pipeline.labels.numbering import LabelledVideo, images_by_frame
from pipeline.labels.owners import by_video
from pipeline.labels.reading import wanted
from pipeline.labels.records import Format, Image, LabelOptions
from pipeline.sources.recording import Video, Warn

Masks = Iterator[tuple[int, np.ndarray]]


def masks_for(
    path: Path, videos: Sequence[Video], options: LabelOptions, warn: Warn
) -> Iterator[tuple[str, Masks]]:
    """The name of each video that has masks, and its labelled frames in order, one at a time."""
    setting, outlines = f"{options.prefix}masks", Outlines()
    images = _find(path := path.expanduser(), videos, outlines, setting)
    owned, strays = by_video(images, path, videos, f"{setting}: ")
    if strays:
        warn(f"Passed over, as masks of no video here: {listing(map(str, strays))}.")
    is_coco = images[0].source.format is not Format.MASKS
    classes = chosen_classes(images, options) if is_coco else {}
    if options.classes and not is_coco:
        warn(f"{options.prefix}classes does not apply to mask images: every object counts.")

    def painters(video: LabelledVideo, own: list[Image]) -> dict[int, Painter]:
        by_frame = images_by_frame(own, video, options, {}, warn)
        if not is_coco:
            return dict(
                zip(by_frame, image_painters([*by_frame.values()], warn, options), strict=True)
            )
        frames, warnings = labelled_frames(by_frame, video.frames, options)
        for warning in (*own[0].source.warnings, *warnings):
            warn(warning)
        size = video.width, video.height
        found: dict[int, Painter] = dict.fromkeys(frames, lambda: np.zeros(size[::-1], np.uint8))
        for frame in found.keys() & by_frame.keys():
            image = by_frame[frame]
            found[frame] = outlines.painter(image, wanted(image, options, classes), size)
        return found

    for video, own in owned:
        yield video.name, _fitted(painters(video, own), own[0].source.path, video, options, warn)


def _find(path: Path, videos: Sequence[Video], outlines: Outlines, setting: str) -> list[Image]:
    """An export that has COCO JSON keeps the frames beside it, so that goes first."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path.absolute()}.")
    files = files_below(path) if path.is_dir() else [path]
    documents = [file for file in files if file.suffix.lower() == ".json"]
    images = [image for file in documents for image in outlines.read(file)]
    frames = {video.path.resolve() / part for video in videos for part in video.parts}
    if not (images := images or (find_masks(files, frames) if path.is_dir() else [])):
        advice = advice_for(files, wants_masks=True) or (
            " Give a folder of numbered images, other than the frames themselves, or COCO JSON."
        )
        raise InputError(f"{setting}: {path} holds no masks that can be read.{advice}")
    return images


def _fitted(
    painters: dict[int, Painter],
    place: Path,
    video: LabelledVideo,
    options: LabelOptions,
    warn: Warn,
) -> Masks:
    """A frame of which no pixel is known is a hole."""
    objects = background = 0
    for frame in sorted(painters):
        mask = painters[frame]()
        if mask.shape != (video.height, video.width):
            if not options.rescale:
                raise fault(
                    place,
                    None,
                    f"the mask of frame {frame:,} is {mask.shape[1]}×{mask.shape[0]}, but "
                    f"{quote(video.name)} is {video.width}×{video.height}. If it shows that frame, "
                    f"resized without cropping or padding, set {options.prefix}rescale=true.",
                )
            nearest = PIL.Image.Resampling.NEAREST
            mask = np.asarray(
                PIL.Image.fromarray(mask).resize((video.width, video.height), nearest)
            )
        if (mask != UNKNOWN).any():
            objects += int(np.count_nonzero(mask == OBJECT))
            background += int(np.count_nonzero(mask == BACKGROUND))
            yield frame, mask
    if not objects:
        raise fault(place, None, f"no mask of {quote(video.name)} shows an object.")
    if objects > background:
        warn(
            f"Objects cover {objects / (objects + background):.0%} of the masks in {place}. If "
            "that is the background, make it black."
        )
