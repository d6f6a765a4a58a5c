"""What extraction stored, as the clips that everything after it reads.

Labels, boxes from files and regions all apply here, so changing them extracts nothing again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.boxes.frames import BoxesByFrame
from pipeline.features.packing import mask_words, pack_union
from pipeline.features.store import PackedMasks, VideoMasks, read_boxes, read_masks
from pipeline.labels.accuracy import better_shift
from pipeline.labels.masks.accuracy import iou
from pipeline.regions import Region
from pipeline.settings.schema import Settings
from pipeline.sources.video import Video
from pipeline.study.frames import frames_of, held_out
from pipeline.study.labels import BOXES, TRUTH, read_by_frame
from pipeline.study.masks import MASKS, as_segmenter, labels_at, read_masks_file
from pipeline.study.outputs import FEATURES
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip


def load_clips(settings: Settings) -> list[Clip]:
    detected = {video.name: video for video in read_boxes(FEATURES / "boxes")}
    given = read_by_frame(BOXES) if settings.box_files else {}
    labels = read_by_frame(TRUTH) if settings.labels.path else {}
    ignored = read_by_frame(TRUTH, "ignored") if settings.labels.path else {}
    clips = []
    for video, bare in _with_masks(settings):
        name, frames = video.name, frames_of(settings, video)
        boxes = _at(given.get(name), frames)
        if found := detected.get(name):
            boxes = found.by_frame()
        clip = replace(
            bare,
            boxes=boxes,
            labels=_at(labels.get(name), frames),
            ignored=_at(ignored.get(name), frames),
        )
        clips.append(within(clip, settings.regions.of(name)))
    return clips


def mask_clips(settings: Settings) -> list[Clip]:
    """Load the clips with their masks, and no boxes."""
    return [within(clip, settings.regions.of(clip.name)) for _, clip in _with_masks(settings)]


def mask_ious(clip: Clip) -> dict[int, float]:
    """Give the IoU against people's masks, by the index of each frame that has both."""
    if not (clip.masks and (people := clip.mask_labels) and people.unknown):
        return {}
    found = clip.masks.truth
    both = np.flatnonzero(found.measured & people.measured).tolist()
    return {index: iou(found[index], people[index], people.unknown[index]) for index in both}


def _with_masks(settings: Settings) -> Iterator[tuple[Video, Clip]]:
    masks = {video.name: video for video in read_masks(FEATURES / "masks")}
    labelled = read_masks_file(MASKS) if settings.labels.masks else {}
    for video in fetched_videos():
        frames, people = frames_of(settings, video), labelled.get(video.name)
        if people and settings.masks_are_labels:
            masks[video.name] = as_segmenter(people, video, frames)
        # A break moves on to the first extracted frame at or after it.
        breaks = {-((frames.start - frame) // frames.step) for frame in video.breaks}
        clip = Clip(
            video.name,
            len(frames),
            video.height,
            video.width,
            held_out=held_out(settings, video),
            breaks=tuple(sorted(index for index in breaks if 0 < index < len(frames))),
            masks=masks.get(video.name),
            mask_labels=labels_at(people, video, frames) if people else None,
        )
        yield video, clip


def within(clip: Clip, region: Region | None) -> Clip:
    """Cut out what lies outside the region. Ignored boxes stay, as a crowd may reach into it."""
    if not region:
        return clip
    return replace(
        clip,
        region=region,
        masks=clip.masks and masks_within(clip.masks, region),
        mask_labels=clip.mask_labels and _Cropped(clip.mask_labels, region),
        boxes=clip.boxes and _boxes_within(clip.boxes, region),
        labels=clip.labels and _boxes_within(clip.labels, region),
    )


def _at(by_frame: dict[int, np.ndarray] | None, frames: range) -> BoxesByFrame | None:
    return [by_frame.get(frame) for frame in frames] if by_frame else None


def _boxes_within(frames: BoxesByFrame, region: Region) -> BoxesByFrame:
    known = [boxes for boxes in frames if boxes is not None]
    # All at once, as a test costs about the same for one frame's boxes as for thousands.
    inside = region.holds(np.concatenate([np.empty((0, 5)), *known]))
    flags = iter(np.split(inside, np.cumsum([len(boxes) for boxes in known], dtype=int)))
    return [None if boxes is None else boxes[next(flags)] for boxes in frames]


def masks_within(masks: VideoMasks, region: Region) -> VideoMasks:
    truth = _Cropped(masks.truth, region)
    received = truth if masks.received is masks.truth else _Cropped(masks.received, region)
    return replace(masks, truth=truth, received=received)


class _Cropped(PackedMasks):
    def __init__(self, masks: PackedMasks, region: Region) -> None:
        vars(self).update(vars(masks))
        self._whole, self._region = masks, mask_words(pack_union(region.mask(*self._size)[None]))

    def __getitem__(self, index: int | slice) -> np.ndarray:
        return self._whole[index] & self._region


def shift_warnings(settings: Settings, clips: Sequence[Clip]) -> list[str]:
    """Warn of labels that would fit the detector better a few frames earlier or later."""
    warnings = []
    for clip in clips:
        if clip.boxes and clip.labels and (better := better_shift(clip.boxes, clip.labels)):
            (video,) = (video for video in fetched_videos() if video.name == clip.name)
            shift = better[0] * frames_of(settings, video).step
            warnings.append(
                f"{clip.name}: the labels fit the detector clearly better {abs(shift)} frame(s) "
                f"{'later' if shift > 0 else 'earlier'}, with a mean IoU of {better[2]:.2f} "
                f"against {better[1]:.2f}. If they are on the wrong frames, set "
                f"labels.shift={settings.labels.shift + shift}."
            )
    return warnings
