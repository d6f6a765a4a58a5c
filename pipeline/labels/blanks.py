"""Whether a frame with no box shows an empty road, or was never labelled."""

import math
from collections.abc import Mapping
from itertools import pairwise

from pipeline.labels.records import MAX_FRAMES, TRACK, UNKNOWN, Format, Image, LabelOptions

MOSTLY = 0.75  # of a video. A model's output that spans less gets a warning.


def labelled_frames(
    images: Mapping[int, Image], length: int | None, options: LabelOptions
) -> tuple[list[int], list[str]]:
    """Every frame that counts as labelled, and a warning where the files leave that in doubt."""
    listed = sorted(images)
    source = images[listed[0]].source
    if max(listed[-1] - listed[0], source.length or 0) >= MAX_FRAMES:
        raise source.fault(f"its frame numbers span more than the limit of {MAX_FRAMES:,}.")
    boxed = [frame for frame in listed if len(images[frame].rows)]
    setting, every = options.name("blank"), options.every or 1
    if options.blank == "unlabelled":
        return boxed, []
    if stop := (options.blank == "empty" and length) or every * (source.length or 0):
        stop = min(stop, length or stop)
        return sorted({*listed, *range(listed[0] % every, stop, every)}), []
    if options.blank == "empty":
        return list(range(listed[0], listed[-1] + 1, every)), []

    is_scored = any(image.source.scored for image in images.values())
    # A model may have been run on every other frame, and a person may have labelled every tenth.
    step = math.gcd(*(b - a for a, b in pairwise(listed))) or 1
    if is_scored and source.format is not Format.COCO:
        frames = list(range(listed[0], listed[-1] + 1, step))
        if not length or frames[-1] - frames[0] + step > MOSTLY * length:
            return frames, []
        return frames, [
            f"{source.path} covers only frames {frames[0]:,} to {frames[-1]:,} of {length:,}, "
            f"counted from 0. If the model saw every Nth frame, set {options.name('every')}=N. If "
            f"it found nothing in the rest, set {setting}=empty."
        ]
    skipped = (listed[-1] - listed[0]) // step + 1 - len(listed)
    # Ultralytics writes no file for a frame in which it finds nothing.
    if source.format is Format.YOLO and skipped and len(boxed) == len(listed):
        return listed, [
            f"{source.path} has no file for {skipped:,} frames, which count as unlabelled. If "
            f"they show nothing, as in a model's output, set {setting}=empty."
        ]
    if source.format is not Format.MOT:
        if is_scored or len(boxed) == len(listed):
            return listed, []
        return listed, [
            f"{source.path} lists {len(listed) - len(boxed):,} of {len(listed):,} frames with no "
            f"box, which count as empty. If nobody labelled them, set {setting}=unlabelled."
        ]

    gaps = [(a, b) for a, b in pairwise(listed) if b - a > step]
    emptied = [(a, b) for a, b in gaps if _road_empties(images[a], images[b])]
    empty = [frame for a, b in emptied for frame in range(a + step, b, step)]
    holes = sum((b - a) // step - 1 for a, b in gaps) - len(empty)
    warning = (
        f"{source.path} has no line for {holes + len(empty):,} frames. Judging by their "
        f"neighbours, {len(empty):,} count as empty and {holes:,} as unlabelled. To decide for "
        f"all, set {setting} to empty or unlabelled."
    )
    return sorted(listed + empty), [warning] if gaps else []


def _road_empties(before: Image, after: Image) -> bool:
    """Whether one last object leaves and another enters, as opposed to labelling breaking off."""
    if len(before.rows) != 1 or len(after.rows) != 1:
        return False
    track = before.rows[0, TRACK]
    return bool(track == UNKNOWN or track != after.rows[0, TRACK])
