"""What the report shows and says of the receivers that do not hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.boxes.tracked import Tracked
from pipeline.features.pictures import read_pictures
from pipeline.receivers.base import Receiver
from pipeline.receivers.doubts import picture_shift
from pipeline.receivers.flow import Flow, spread
from pipeline.receivers.forecast import Forecaster
from pipeline.receivers.pairs import Pairs, own_pairs
from pipeline.receivers.speeds import camera_motion
from pipeline.receivers.storage import read_receiver, receiver_path
from pipeline.report.cameras import MOST_SHOWN
from pipeline.report.frames import picture_of
from pipeline.report.moved import ReceiverView, draw_flow, draw_loop
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.study import outputs
from pipeline.study.frames import frames_of
from pipeline.study.specs import task_specs
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip
from pipeline.tasks.received import ReceivedTask

Samples = Mapping[str, Mapping[int, Path]]  # by video, then by index
_MOST_PICTURES = 16  # in a loop
_FRAMES_FOR_ARROWS = 400
_STEADY = 0.02  # of the frame's longer side


def receiver_views(
    settings: Settings, clips: Sequence[Clip], samples: Samples
) -> list[ReceiverView]:
    views = []
    footage = {each.name: (each, v) for each, v in zip(clips, fetched_videos(), strict=True)}
    for name, task in _moving_tasks(settings) if clips else ():
        scored = [v for v in outputs.read_curves(outputs.CURVES)[name] if v in footage]
        for place, video in enumerate(scored[:MOST_SHOWN]):
            path = receiver_path(outputs.DATA / name, place)
            if path.exists() and samples[video]:
                receiver = read_receiver(path, task.receiver_spec, video)
                jpeg = samples[video][max(samples[video])].read_bytes()
                with task.receiver_spec.blamed():
                    views.append(_view(settings, name, receiver, *footage[video], jpeg))
    return views


def moving_cameras(settings: Settings, clips: Sequence[Clip], samples: Samples) -> list[str]:
    """Give a warning for each video whose sample frames do not line up, if a flow was learned."""
    if not any(task.receiver == "flow" for _, task in _moving_tasks(settings)):
        return []
    warnings = []
    for clip in clips:
        jpegs = (file.read_bytes() for file in samples[clip.name].values())
        shift = picture_shift([picture_of(jpeg, clip.height, clip.width) for jpeg in jpegs])
        if shift > _STEADY * max(clip.height, clip.width):
            warnings.append(
                f"the camera of {clip.name} seems to move: its sample frames do not line up. "
                "receiver=flow is for a fixed camera, so steady the footage, or cut it at each move"
            )
    return warnings


def _moving_tasks(settings: Settings) -> Iterator[tuple[str, ReceivedTask]]:
    for spec in task_specs(settings):
        task = spec.build()
        if isinstance(task, ReceivedTask) and task.receiver != "hold":
            yield spec.name, task


def _view(
    settings: Settings, task: str, receiver: Receiver, clip: Clip, video: Video, jpeg: bytes
) -> ReceiverView:
    pairs, extracted = own_pairs(clip, receiver.needs, receiver.loss), frames_of(settings, video)
    view = ReceiverView(task, clip.name, None, 0, None, None, 0)
    if isinstance(receiver, Flow):
        shown = spread(np.flatnonzero(pairs.is_sent), _FRAMES_FOR_ARROWS).tolist()
        boxes = np.concatenate([np.empty((0, 4)), *(pairs.objects(frame)[0] for frame in shown)])
        arrows, frames = draw_flow(picture_of(jpeg, clip.height, clip.width), receiver, boxes)
        view = replace(view, arrows=arrows, arrow_frames=frames * extracted.step)
    if not (found := _telling_update(receiver, pairs)):
        return view
    sent, ages = found
    held, update = pairs.update(sent), _update(receiver, pairs, sent)
    jpegs = read_pictures(video, extracted, [sent + age for age in ages])
    scenes = []
    for age in ages:
        moved = np.asarray(receiver.predict(update, age)) if age else held
        slots = age // settings.stride
        panels = {"now": pairs.update(sent + age), f"held, age {slots}": held}
        blank = np.zeros((clip.height, clip.width, 3), np.uint8)
        frame = picture_of(jpegs[sent + age], clip.height, clip.width) if jpegs else blank
        scenes.append((frame, panels | {f"moved, age {slots}": moved}))
    loop, still = draw_loop(scenes)
    return replace(view, loop=loop, still=still, oldest=ages[-1] // settings.stride)


def _telling_update(receiver: Receiver, pairs: Pairs) -> tuple[int, list[int]] | None:
    """Choose a held-out update by its objects and later frames, never by how well it is moved."""
    lags = np.array([0, *receiver.ages])
    if isinstance(receiver, Flow) and (moves := receiver.trusts.any(axis=0)).any():
        lags = lags[lags <= receiver.tried_ages[moves].max()]
    frames = np.arange(pairs.clip.held_out, pairs.clip.frames)
    frames = spread(frames[pairs.is_sent[frames]], 100)
    exist = pairs.exist(frames, lags)
    if not exist[1:].any():
        return None
    objects = np.array([len(pairs.objects(frame)[0]) for frame in frames.tolist()])
    best = int(np.argmax((exist.sum(axis=0) - 1) * (objects + 0.1)))
    return int(frames[best]), spread(lags[exist[:, best]], _MOST_PICTURES).tolist()


def _update(receiver: Receiver, pairs: Pairs, sent: int) -> object:
    """Give the update as the task's default way sends it, which for boxes carries speeds."""
    if isinstance(receiver, Forecaster):
        frames = range(sent - min(receiver.history - 1, pairs.clip.unbroken[sent]), sent + 1)
        return [pairs.update(frame) if pairs.is_sent[frame] else [] for frame in frames]
    if receiver.needs == "boxes" and receiver.uses_speeds:
        return Tracked(pairs.update(sent), np.array(camera_motion(pairs.clip, "boxes")[sent]))
    return pairs.update(sent)
