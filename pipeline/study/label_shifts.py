"""The warning about labels that would fit the detector better a few frames earlier or later."""

from collections.abc import Sequence

from pipeline.labels.accuracy import better_shift
from pipeline.settings.schema import Settings
from pipeline.study.frames import frames_of
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip


def shift_warnings(settings: Settings, clips: Sequence[Clip]) -> list[str]:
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
