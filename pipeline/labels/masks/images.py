"""Masks as images: CDnet's grey values, DAVIS's palettes, object numbers, or black and white."""

import logging
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import PIL.Image

from pipeline.files.messages import fault
from pipeline.labels.masks import painted
from pipeline.labels.records import Format, Image, LabelOptions, LabelSource, as_rows
from pipeline.sources.finding.images import is_image, opened
from pipeline.sources.recording import Warn, some

log = logging.getLogger(__name__)

MAX_LEVELS = 64  # An image with more grey values or colours than this is no map of objects.
_CDNET = {0, 50, 85, 170, 255}  # background, shadow, not labelled, unknown, object
_VOID, _VOID_16_BIT = 255, 10_000  # of DAVIS, VOC and MOTS
_JPEG = (".jpg", ".jpeg")
_REST_OF_VOC = re.compile(r"JPEGImages|Segmentation(Object\w*|Class\w+)")  # as CVAT exports it
_OF_FRAMES = re.compile(r"(JPEG)?images?|imgs?1?|frames|input|rgb", re.IGNORECASE)
_NOT_MASKS = "Masks are black, with objects in white or in flat colours."


def find_masks(files: Sequence[Path], frames: Collection[Path]) -> list[Image]:
    """The numbered images, but for the footage's own `frames` and an export's copies of those."""
    numbered = [
        file
        for file in files
        if is_image(file) and re.search(r"\d", file.stem)
        if file.parent.resolve() / file.name not in frames
    ]
    masks = numbered
    if any("SegmentationClass" in file.parts for file in numbered):
        masks = [file for file in masks if not any(map(_REST_OF_VOC.fullmatch, file.parts))]
    masks = [file for file in masks if not _OF_FRAMES.fullmatch(file.parent.name)] or masks
    lossless = {_frame_name(file) for file in masks if file.suffix.lower() == ".png"}
    masks = [f for f in masks if f.suffix.lower() not in _JPEG or _frame_name(f) not in lossless]
    if others := sorted({str(file.parent) for file in set(numbered) - set(masks)}):
        log.info("Passed over images in %s, as frames or masks again.", some(others))
    sources = {file.parent: LabelSource(file.parent, Format.MASKS, {}) for file in masks}
    return [Image(sources[file.parent], file.name, as_rows([])) for file in masks]


def _frame_name(file: Path) -> tuple[str, str]:
    """Roboflow's masks lie beside their frames, and DAVIS's in a folder of the same name."""
    return file.parent.name, file.stem.removesuffix("_mask")


def read_masks(images: Sequence[Image], warn: Warn, options: LabelOptions) -> Iterator[np.ndarray]:
    """Read one video's masks. The greys in all of them together decide what each one means."""
    files = [image.source.path / str(image.key) for image in images]
    if options.mask_values not in ("auto", "cdnet"):
        return (_as_stated(file, options.mask_values) for file in files)
    counts = np.zeros(256, int)
    for pixels, is_grey in map(_read, files):
        counts += np.bincount(pixels.ravel(), minlength=256) * is_grey
    meaning = _meaning(counts, files[0], warn, options)
    return (meaning[pixels] if is_grey else pixels for pixels, is_grey in map(_read, files))


def _as_stated(file: Path, objects: str | Sequence[int]) -> np.ndarray:
    """Read a mask by its stored values: greys, a palette's numbers or 16-bit numbers."""
    image = _open(file)
    is_number = image.mode[0] in "IP"
    values = np.atleast_3d(np.asarray(image if is_number else image.convert("RGB")))
    if objects == "nonzero":
        found = np.asarray(values.any(axis=2))
    elif (values == values[..., :1]).all():
        found = np.isin(values[..., 0], objects)
    else:
        raise fault(file, None, "it is in colour, so mask_values can only be auto or nonzero.")
    return painted(found, np.zeros_like(found))


def _meaning(counts: np.ndarray, sample: Path, warn: Warn, options: LabelOptions) -> np.ndarray:
    """What each grey value stands for."""
    values, found = np.arange(256), np.flatnonzero(counts).tolist()
    folder, is_jpeg = sample.parent, sample.suffix.lower() in _JPEG
    setting = options.name("mask_values")
    if set(found) <= _CDNET or options.mask_values == "cdnet":
        if options.mask_values == "auto" and set(found) - {0, 255}:
            tell = log.info if re.fullmatch(r"gt\d{6}", sample.stem) else warn
            tell(
                f"The masks in {folder} have the values {found}, which are taken for CDnet's: 255 "
                "is an object, 50 a shadow, and 85 and 170 are undecided and left out. If they "
                f"are classes, set {setting} to nonzero or to a list of them; cdnet confirms this."
            )
        return painted(values == 255, np.isin(values, (85, 170)))
    dark, blur, bright = np.add.reduceat(counts, [0, 32, 224])
    if (is_jpeg or len(found) > 16) and blur < min(dark, bright):
        warn(f"The masks in {folder} are blurred, as by JPEG. Objects are from grey 128 up.")
        return painted(values >= 128, values < 0)
    if len(found) > MAX_LEVELS:
        raise fault(folder, None, f"its images have {len(found)} shades of grey. {_NOT_MASKS}")
    void = (values == _VOID) & (counts[50:_VOID].sum() == 0)
    if found != [0, 1]:
        rest = ", but for 255, which is left out" if counts[void].any() else ""
        warn(
            f"The masks in {folder} have the values {found}. All above 0 are objects{rest}. "
            f"{setting} overrules that."
        )
    return painted((values > 0) & ~void, void)


def _open(file: Path) -> PIL.Image.Image:
    with opened(file, formats=None) as image:
        image.load()
    if image.mode == "F":
        raise fault(file, None, f"it holds floating-point numbers. {_NOT_MASKS}")
    return image


def _read(file: Path) -> tuple[np.ndarray, bool]:
    """Return an image's grey values and True, or else its finished mask and False."""
    image = _open(file)
    if image.mode.startswith("I"):
        numbers = np.asarray(image)
        if np.isin(numbers, [257 * value for value in _CDNET]).all():  # stretched to 16 bits
            return (numbers // 257).astype(np.uint8), True
        return painted((numbers > 0) & (numbers != _VOID_16_BIT), numbers > 0), False
    red, green, blue, alpha = np.asarray(image.convert("RGBA")).transpose(2, 0, 1)
    opaque = alpha > alpha.max() // 2  # An overlay may be faint all over.
    void = (red == 224) & (green == 224) & (blue == 192)  # the border's colour in DAVIS and VOC
    palette = image.getpalette() or []
    if image.mode == "P" and not any(palette[:3]) and len(set(palette[3:6])) > 1:
        void |= np.asarray(image) == _VOID
        return painted((np.asarray(image) > 0) & ~void, void), False
    grey, is_grey = red * opaque, ((red == green) & (red == blue)).all()
    if is_grey and (opaque.all() or (grey.any() and set(np.unique(grey)) <= _CDNET)):
        return grey, True
    if opaque.all() and image.convert("RGB").getcolors(MAX_LEVELS) is None:
        raise fault(file, None, f"it has too many colours, as a photograph does. {_NOT_MASKS}")
    objects = (red | green | blue > 0) if opaque.all() else opaque
    return painted(objects & ~void, void & opaque), False
