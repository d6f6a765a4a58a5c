"""Masks as images: CDnet's grey values, DAVIS's palettes, object numbers, or black and white."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import PIL.Image

from pipeline.files.messages import fault
from pipeline.labels.masks.pixels import Painter, painted
from pipeline.labels.records import Format, Image, LabelSource, as_rows
from pipeline.sources.finding.images import MAX_PIXELS, is_image

MAX_LEVELS = 64  # An image with more grey values or colours than this is no map of objects.
_CDNET = {0, 50, 85, 170, 255}  # background, shadow, not labelled, unknown, object
_VOID, _VOID_16_BIT = 255, 10_000  # of DAVIS, VOC and MOTS
_NOT_MASKS = "Masks are black, with objects in white or in flat colours."


def find_masks(files: Sequence[Path], frames: Collection[Path]) -> list[Image]:
    """The numbered images, but for the footage's own `frames`."""
    sources = {
        folder: LabelSource(folder, Format.MASKS, {}) for folder in {f.parent for f in files}
    }
    return [
        Image(sources[file.parent], file.name, as_rows([]))
        for file in files
        if is_image(file) and re.search(r"\d", file.stem)
        if file.parent.resolve() / file.name not in frames
    ]


def image_painters(images: Sequence[Image], warn: Callable[[str], object]) -> list[Painter]:
    """One video's grey masks share a meaning, which the values in all of them together decide."""
    files = [image.source.path / str(image.key) for image in images]
    counts = np.zeros(256, int)
    for pixels, is_grey in map(_read, files):
        counts += np.bincount(pixels.ravel(), minlength=256) * is_grey
    meaning = _meaning(counts, files[0], warn)

    def paint(file: Path) -> np.ndarray:
        pixels, is_grey = _read(file)
        return meaning[pixels] if is_grey else pixels

    return [partial(paint, file) for file in files]


def _meaning(counts: np.ndarray, sample: Path, warn: Callable[[str], object]) -> np.ndarray:
    """What each grey value stands for."""
    values, found = np.arange(256), np.flatnonzero(counts).tolist()
    folder, is_jpeg = sample.parent, sample.suffix.lower() in (".jpg", ".jpeg")
    if set(found) <= _CDNET:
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
        warn(f"The masks in {folder} have the values {found}. All above 0 are objects{rest}.")
    return painted((values > 0) & ~void, void)


def _read(file: Path) -> tuple[np.ndarray, bool]:
    """An image's grey values and True, or what its pixels are and False."""
    try:
        with PIL.Image.open(file) as image:
            if image.width * image.height > MAX_PIXELS:
                raise fault(file, None, f"it has more than the limit of {MAX_PIXELS:,} pixels.")
            image.load()
    except (OSError, SyntaxError, ValueError, PIL.Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or is not an image"
        raise fault(file, None, f"{cause}. Copy it again, or remove it to leave a hole.") from None
    if image.mode == "F":
        raise fault(file, None, f"it holds floating-point numbers. {_NOT_MASKS}")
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
    return painted(
        ((red | green | blue > 0) if opaque.all() else opaque) & ~void, void & opaque
    ), False
