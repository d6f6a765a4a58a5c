"""Masks as images: CDnet's grey values, DAVIS's palettes, object numbers, or black and white."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import PIL.Image

from pipeline.files.messages import fault
from pipeline.labels.masks.pixels import Painter, painted
from pipeline.labels.records import Format, Image, Source, as_rows
from pipeline.sources.finding.images import MAX_PIXELS, is_image

MAX_LEVELS = 64  # An image with more grey values or colours than this is no map of objects.
_CDNET = {0, 50, 85, 170, 255}  # background, shadow, not labelled, unknown, object
_VOID, _VOID_COLOUR, _VOID_16_BIT = 255, (224, 224, 192), 10_000  # of DAVIS, VOC and MOTS
_NOT_MASKS = "Masks are black, with objects in white or in flat colours."


def find_masks(root: Path, frames: Collection[Path]) -> list[Image]:
    """The numbered images below a folder, but for the footage's own `frames`."""
    images, seen = [], set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        source = Source(Path(folder), Format.MASKS, {})
        images += [
            Image(source, name, as_rows([]))
            for name in sorted(names)
            if is_image(name) and re.match(r"(?!\.).*\d", name) and real / name not in frames
        ]
    return images


def image_painters(images: Sequence[Image], warn: Callable[[str], object]) -> list[Painter]:
    """One video's masks share a meaning, which the values in all of them together decide."""
    files = [image.source.path / str(image.key) for image in images]
    counts = np.sum([np.bincount(_grey(file).ravel(), minlength=256) for file in files], axis=0)
    meaning = _meaning(counts, files[0], warn)
    return [partial(lambda file: meaning[_grey(file)], file) for file in files]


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


def _grey(file: Path) -> np.ndarray:
    """A grey image as it is, and any other in CDnet's values."""
    try:
        with PIL.Image.open(file) as image:
            if image.width * image.height > MAX_PIXELS:
                raise fault(file, None, f"it has more than the limit of {MAX_PIXELS:,} pixels.")
            image.load()
    except (OSError, SyntaxError, ValueError, PIL.Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or is not an image"
        raise fault(file, None, f"{cause}. Copy it again, or remove it to leave a hole.") from None
    palette = image.getpalette() or []
    is_numbered = image.mode == "P" and not any(palette[:3]) and len(set(palette[3:6])) > 1
    if is_numbered or image.mode.startswith("I"):
        numbers = np.asarray(image)
        void = numbers == (_VOID if is_numbered else _VOID_16_BIT)
        return painted((numbers > 0) & ~void, void)
    if image.mode == "F":
        raise fault(file, None, f"it holds floating-point numbers. {_NOT_MASKS}")
    if image.has_transparency_data:
        opaque = np.asarray(image.convert("RGBA"))[..., 3] >= 128
        if not opaque.all():
            return painted(opaque, np.zeros_like(opaque))
    pixels = np.asarray(image := image.convert("RGB"))
    red, green, blue = pixels.transpose(2, 0, 1)
    if np.array_equal(red, green) and np.array_equal(red, blue):
        return red
    if image.getcolors(MAX_LEVELS) is None:
        raise fault(file, None, f"it has too many colours, as a photograph does. {_NOT_MASKS}")
    void = (pixels == _VOID_COLOUR).all(axis=2)
    return painted(pixels.any(axis=2) & ~void, void)
