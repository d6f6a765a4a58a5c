"""Telling a data set's masks from the footage that they belong to.

A mask is a few flat regions. So is rendered footage, so flat pictures count as masks only if
their name says so, or if they hold black and pair up with other footage. Without
black, such a pair gets a warning.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.decoding.capture import Capture
from pipeline.sources.finding import images
from pipeline.sources.finding.numbering import numbers_in
from pipeline.sources.recording import Recording, Warn

_MASK_WORD = re.compile(
    r"(?<![a-z])(gt|ground.?truth|(fg)?mask|annotation|label|seg|segmentation|instance|matte)s?"
    r"(?![a-z])"
)
_SAMPLES, _STEP_IN_A_VIDEO = 7, 10
_FLAT = 0.85  # of the pixels equal their neighbour
_MOST_COLOURS = 100
_RINGING = 32  # grey levels that compression adds to black or takes from white


def find_masks(
    recordings: Sequence[Recording], root: Path, warn: Warn | None = None
) -> list[Recording]:
    """Those of the recordings below `root` that are masks of the others."""
    if len(recordings) < 2:
        return []
    named = {each for each in recordings if _is_named_as_masks(each, root)}
    suspects = [each for each in recordings if each in named or images.image_names(each)]
    flat = {each for each in suspects if _is_flat(each)}
    footage = [each for each in recordings if each not in flat]
    masks = []
    for each in filter(flat.__contains__, suspects):
        is_paired = each not in named and any(_pairs_up(each, other) for other in footage)
        if each in named or (is_paired and _has_black(each)):
            masks.append(each)
        elif is_paired and warn:
            warn(
                f"{each.files[0]} and the pictures after it are flat, as masks are, but count as "
                "footage. If they are masks, move them to a folder named masks."
            )
    return masks if len(masks) < len(recordings) else []


def are_masks(recording: Recording) -> bool:
    """Whether a recording that stands alone is both flat and named as masks."""
    return _is_named_as_masks(recording, recording.path.parent) and _is_flat(recording)


def _is_named_as_masks(recording: Recording, root: Path) -> bool:
    name = recording.files[0].relative_to(root).with_suffix("").as_posix()
    return bool(_MASK_WORD.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _is_flat(recording: Recording) -> bool:
    verdicts = map(_is_flat_picture, _samples(recording))
    return next(verdicts, False) and all(verdicts)


def _is_flat_picture(picture: np.ndarray) -> bool:
    picture = np.atleast_3d(picture)
    is_edge = (picture[:, 1:] != picture[:, :-1]).any(2)
    flat = 1 - is_edge.sum() / max(is_edge.size, 1)
    if flat > _FLAT and len(np.unique(picture[:, 1:][is_edge], axis=0)) <= _MOST_COLOURS:
        return True
    # Compression leaves only the two extremes to go by.
    white, black = np.sum(picture > 255 - _RINGING), np.sum(picture < _RINGING)
    return bool(flat > _FLAT / 2 and picture.size - white - black < white / 2)


def _has_black(recording: Recording) -> bool:
    pictures = map(np.atleast_3d, _samples(recording))
    return any((picture[..., :3] < _RINGING).all(2).any() for picture in pictures)


def _pairs_up(masks: Recording, footage: Recording) -> bool:
    """Whether they have one size and, if both are images, most of the masks' numbers."""
    if images.image_names(footage):
        own, others = (set(numbers_in(each.parts).values()) for each in (masks, footage))
        if 2 * len(own & others) < len(own):
            return False
    sizes = [[one.shape[:2] for one in islice(_samples(each), 1)] for each in (masks, footage)]
    return sizes[0] == sizes[1]


def _samples(recording: Recording) -> Iterator[np.ndarray]:
    """Yield a few of its pictures. Whatever is damaged is named when the video is checked."""
    if names := images.image_names(recording):
        for at in images.spread(len(names), _SAMPLES):
            with suppress(InputError):
                yield images.read_pixels(recording.path / names[at])
        return
    with closing(Capture(recording.files[0], threaded=False)) as capture:
        for decoded in islice(capture, 0, _SAMPLES * _STEP_IN_A_VIDEO, _STEP_IN_A_VIDEO):
            yield capture.to_rgb(decoded.frame)
