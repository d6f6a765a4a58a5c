"""A few consecutive frames to try the models on, and a picture of what they found."""

from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.disk import atomic_write
from pipeline.features.frames import FrameWindow
from pipeline.features.plan import ShardTask
from pipeline.features.recorders import whole_number
from pipeline.models.base import Stateful
from pipeline.opencv import import_cv2
from pipeline.settings.schema import Settings
from pipeline.sources import ngsim
from pipeline.sources.video import Video
from pipeline.study.frames import frames_of
from pipeline.study.videos import fetch_videos, names

cv2 = import_cv2()

FRAMES = 8
MASK_COLOUR, BOX_COLOUR = (0, 114, 255), (255, 214, 0)


@dataclass(frozen=True)
class TrialFrames:
    task: ShardTask
    frames: list[np.ndarray]
    origin: str
    is_photograph: bool = False

    def restart(self, model: Any, name: str) -> None:
        """Give a stateful model the past that a run would."""
        if not isinstance(model, Stateful):
            return
        history = whole_number(model, name, "history", default=0, least=0)
        if self.is_photograph:
            model.restart([frame.copy() for frame in self.frames[:history]])
            return
        with closing(FrameWindow(self.task.video)) as window:
            window.restart([(history, model)], self.task.frames)


def choose_footage(settings: Settings, size: tuple[int, int]) -> TrialFrames:
    """Take frames from the middle of the largest video, unless that means a large download."""
    source = settings.videos
    if source.source == "ngsim":
        paths = (ngsim.expected_video(name, settings.cache_folder)[0] for name in names(source))
        if not all(path.is_file() for path in paths):
            return _photograph(*size)
    video = max(fetch_videos(settings), key=lambda video: video.width * video.height)
    extracted = frames_of(settings, video)
    numbers = extracted[max(len(extracted) - FRAMES, 0) // 2 :][:FRAMES]
    task = ShardTask(video, numbers, None, None)
    with closing(FrameWindow(video)) as window:
        return TrialFrames(task, list(window.read(numbers)), str(task))


def _photograph(width: int, height: int) -> TrialFrames:
    path = Path(str(distribution("ultralytics").locate_file("ultralytics/assets/bus.jpg")))
    whole = cv2.cvtColor(cv2.imread(str(path)), cv2.COLOR_BGR2RGB)
    rows = whole.shape[1] * height // width
    picture = cv2.resize(whole[(len(whole) - rows) // 2 :][:rows], (width, height))
    frames = [np.roll(picture, 4 * index, axis=1) for index in range(FRAMES)]
    task = ShardTask(Video("bus", path, "", FRAMES, width, height, None), range(FRAMES), None, None)
    origin = "Ultralytics' photograph of a bus, as the videos are not downloaded yet"
    return TrialFrames(task, frames, origin, is_photograph=True)


def save_overlay(
    path: Path, frame: np.ndarray, mask: np.ndarray | None, boxes: np.ndarray | None
) -> None:
    """Save the frame beside a copy with the union of its masks tinted and its boxes drawn."""
    marked = frame.copy()
    if mask is not None:
        marked[mask] = 0.55 * marked[mask] + 0.45 * np.array(MASK_COLOUR)
    line = max(1, frame.shape[1] // 400)
    for left, top, right, bottom in [] if boxes is None else boxes[:, :4].round().astype(int):
        cv2.rectangle(marked, (left, top), (right, bottom), BOX_COLOUR, line)
    both = cv2.cvtColor(np.hstack([frame, marked]), cv2.COLOR_RGB2BGR)
    with atomic_write(path) as file:
        file.write(cv2.imencode(".png", both)[1].tobytes())
