"""Whether images that take turns in a folder are the shots of one camera, or several cameras'.

In `125000_1.jpg` and `125000_2.jpg`, the last number could be either. If it is a shot, an image is
more like the very next one than like the next with its own number. If it is a camera, it is less.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.finding.images import read_image, spread, thumbnail

log = logging.getLogger(__name__)

_SAMPLES = 9
_NOISE = 0.01  # grey levels, so that two still pictures give a ratio of 1
_ONE_CAMERA, _SEVERAL_CAMERAS = 0.95, 1.3  # ratios of those two differences
_STILL = 0.5  # grey levels by which two pictures of an empty road differ
_MOST_ALIKE = 4  # cameras that might have nearly the same view


def are_shots(folder: Path, images: Sequence[tuple[str, str, str]]) -> bool:
    """Whether these are one camera's. Each is a name, the number in doubt and the one before it."""
    # By whether the count goes on: an image, the very next one, and the next with its own number.
    triples: dict[bool, list[tuple[str, str, str]]] = {False: [], True: []}
    next_alike: dict[str, str] = {}
    for at in reversed(range(len(images))):
        name, number, count = images[at]
        if number in next_alike and images[at + 1][1] != number:
            following, _, its_count = images[at + 1]
            triples[its_count != count].append((name, following, next_alike[number]))
        next_alike[number] = name
    within, between = (_differences(folder, triples[goes_on]) for goes_on in (False, True))
    are_copies = len(within) and within[:, 0].max() == _NOISE < within[:, 1].max()
    ratios = [np.median(each[:, 0] / each[:, 1]) for each in (within, between) if len(each)]
    if are_copies or not ratios or max(ratios) >= _SEVERAL_CAMERAS:
        return False
    first, second, _ = (triples[False] or triples[True])[-1]
    is_still = all(np.median(each[:, 0]) < _STILL for each in (within, between) if len(each))
    if max(ratios) > _ONE_CAMERA and len(next_alike) <= _MOST_ALIKE and not is_still:
        raise InputError(
            f"{folder}: neither names nor pictures show whether {first} and {second} are of one "
            "camera or of two. Put each camera in a folder of its own, or give the images of one "
            "camera a single count."
        )
    log.info("%s: by their pictures, %s and %s are shots of one camera.", folder, first, second)
    return True


def _differences(folder: Path, triples: Sequence[tuple[str, str, str]]) -> np.ndarray:
    """(n, 2) mean differences in grey, from the first image of some triples to the other two."""
    found = []
    for at in spread(len(triples), _SAMPLES):
        with suppress(InputError):  # A damaged frame is named when the video is checked.
            first, *others = (thumbnail(read_image(folder / name)) for name in triples[at])
            found.append([abs(first - other).mean() + _NOISE for other in others])
    return np.array(found)
