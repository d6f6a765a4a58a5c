"""Folders of numbered images as videos."""

import configparser
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from statistics import median_low

import numpy as np
from PIL import Image, ImageFile, ImageOps

from pipeline.errors import InputError
from pipeline.opencv import import_cv2
from pipeline.sources.decoding import depth
from pipeline.sources.finding.numbering import numbers_in
from pipeline.sources.recording import Recording, Video

SUFFIXES = frozenset({".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"})
MAX_IMAGES = 1_000_000
MAX_PIXELS = 8192 * 8192
MOT_FOLDER = "img1"
_FORMATS = ("JPEG", "PNG", "BMP", "PPM", "TIFF", "WEBP")
_PAIRS_COMPARED = 9


def is_image(name: str | Path) -> bool:
    return Path(name).suffix.lower() in SUFFIXES


def image_names(video: Video | Recording) -> list[str] | None:
    """The file name of each frame in the folder `video.path`, or None if it is not images."""
    return list(video.parts) if video.parts and is_image(video.parts[0]) else None


def read_image(path: Path, levels: depth.Levels = ()) -> np.ndarray:
    """(height, width, 3) uint8 RGB, turned as its EXIF data says."""
    pixels = read_pixels(path)
    return pixels if pixels.dtype == np.uint8 else depth.to_rgb(pixels, levels)


def read_pixels(path: Path) -> np.ndarray:
    """As `read_image`, but more than 8 bits stay as stored, and such grey is (height, width)."""
    with opened(path) as image:
        is_deep_colour = image.mode.startswith("RGB") and ";16" in str(image.tile)
        upright = ImageOps.exif_transpose(image) or image
        pixels = np.array(upright if upright.mode[0] in "IF" else upright.convert("RGB"))
        if not is_deep_colour:
            return pixels
        cv2 = import_cv2()  # Pillow keeps only the high bytes of 16-bit colour.
        deep = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)
        return pixels if deep is None else deep[..., ::-1]


@contextmanager
def opened(path: Path, formats: tuple[str, ...] | None = _FORMATS) -> Iterator[ImageFile.ImageFile]:
    """Open an image, and explain any fault, even one that shows only as its pixels are read."""
    # Pillow and not OpenCV, which fills in the missing half of a JPEG without a word.
    try:
        with Image.open(path, formats=formats) as image:
            if image.width * image.height > MAX_PIXELS:
                limit = f"the limit of {MAX_PIXELS:,} pixels"
                raise InputError(f"{path} has more than {limit}. Scale it down.")
            yield image
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"Cannot read the image {path}: {cause}.") from error
        raise InputError(
            f"{path} is damaged, or is not an image. Copy it again, or remove it to leave a hole."
        ) from error


def read_all(files: Sequence[Path], levels: depth.Levels = ()) -> Iterator[np.ndarray]:
    """The images in turn, which must all have one size."""
    shape = None
    for file in files:
        image = read_image(file, levels)
        if image.shape != (shape := shape or image.shape):
            raise InputError(
                f"{file} is {image.shape[1]}x{image.shape[0]}, but {files[0].name} is "
                f"{shape[1]}x{shape[0]}. A video has one size: put each in a folder of its own."
            )
        yield image


def why_no_video(files: Sequence[Path]) -> str | None:
    """Say why these numbered pictures are unrelated, if a few neighbours show that they are."""
    verdicts: Counter[str | None] = Counter()
    for start in spread(len(files) - 1, _PAIRS_COMPARED):
        with suppress(InputError):  # A damaged frame is named when the video is checked.
            verdicts[_difference(read_image(files[start]), read_image(files[start + 1]))] += 1
    if 2 * verdicts[None] >= verdicts.total():
        return None
    del verdicts[None]
    return verdicts.most_common(1)[0][0]


def spread(length: int, most: int) -> np.ndarray:
    """Up to `most` places in a sequence of this length, evenly from its first to its last."""
    return np.unique(np.linspace(0, length - 1, most if length else 0).astype(int))


def thumbnail(image: np.ndarray) -> np.ndarray:
    """The picture as (32, 32) grey levels."""
    grey = Image.fromarray(image).convert("L")
    return np.asarray(grey.resize((32, 32), Image.Resampling.BOX), float)


def _difference(first: np.ndarray, second: np.ndarray) -> str | None:
    if first.shape != second.shape:
        return "pictures of many sizes"
    a, b = thumbnail(first), thumbnail(second)
    stands_still = np.mean(abs(a - b) < 12) > 0.4
    a, b = a - a.mean(), b - b.mean()
    correlates = (a * b).sum() >= 0.6 * np.linalg.norm(a) * np.linalg.norm(b)
    return None if stands_still or correlates else "unrelated pictures"


def missing_numbers(folder: Path, names: Sequence[str]) -> dict[int, str]:
    """For each frame that follows a gap in the numbering, what is missing."""
    number = numbers_in(names)
    steps = [number[after] - number[before] for before, after in pairwise(names)]
    if not all(steps):
        at = steps.index(min(steps))
        raise InputError(
            f"{names[at]} and {names[at + 1]} in {folder} have the same number. Keep one of "
            "them; a Roboflow export must be made without augmentation."
        )
    # A count may go up by five, as when every fifth frame was saved. A clock may also jitter.
    is_count = number[names[0]] < 10**8 and not any(step % 1 for step in steps)
    usual = 1 if is_count and 1 in steps else median_low(steps)
    gaps = {}
    for frame, step in enumerate(steps, 1):
        if 2 * step > 3 * usual:
            first, last = number[names[frame - 1]] + usual, number[names[frame]] - usual
            which = f"number {first}" if first >= last else f"numbers {first} to {last}"
            gaps[frame] = f"{which if is_count else 'images'} after {names[frame - 1]}"
    return gaps


def stated_rate(folder: Path) -> float | None:
    """The rate in the `seqinfo.ini` that a MOT sequence keeps beside its images."""
    file = folder.absolute().parent / "seqinfo.ini"
    if folder.absolute().name != MOT_FOLDER or not file.is_file():
        return None
    info = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, ValueError):
        info.read(file, encoding="utf-8-sig")
        if 0 < (rate := info.getfloat("Sequence", "frameRate")) < math.inf:
            return rate
    return None
