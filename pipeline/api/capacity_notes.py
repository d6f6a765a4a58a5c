"""What only the study can add to an answer: what its footage, slot and truth do to the figures."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.capacity.answer import Answer
from pipeline.capacity.units import number_text, time_text
from pipeline.disk import read_json
from pipeline.evaluation.records import OVERALL
from pipeline.study.frames import frames_of
from pipeline.study.ways.planned import StudyWays


def notes_on(source: StudyWays, answer: Answer) -> Iterator[str]:
    for task in answer.unreachable:
        yield from _out_of_reach(source, answer, task)
    for task in source.ways:
        if note := read_json(source.study.data / task / "summary.json").get("undecided"):
            yield f"Note that {note}."
    if len(source.study.videos) > 1:
        yield from _worst_videos(source, answer)
    if unsent := [task for task in source.study.settings.tasks if task not in source.ways]:
        yield f"Not sent, for want of a target: {', '.join(unsent)}."


def footage_of(source: StudyWays) -> str:
    """Say how much footage the curves rest on."""
    study, seen = source.study, next(iter(source.ways.values()))
    assert study.slot_seconds
    videos = [video for video in study.videos if OVERALL in seen or video.name in seen]
    slots = sum(len(frames_of(study.settings, video)) for video in videos) / study.settings.stride
    sample = "a sample of " if study.settings.sampling.is_on else ""
    return f"{sample}{time_text(slots * study.slot_seconds)} of footage"


def _out_of_reach(source: StudyWays, answer: Answer, task: str) -> Iterator[str]:
    study, link = source.study, answer.planner.link
    fresh = min((way.fresh_error for way in source.stored[task].values()), default=math.nan)
    frames = round(link.slot_seconds * min(video.fps or 0 for video in study.videos))
    lag = min(link.lag(way) for way in answer.planner.all_ways if way.task == task)
    if fresh > answer.targets[task]:
        yield f"Even at age 0 the {task} error is {number_text(fresh)}: it is the model's own."
    elif lag < 1 and not math.isnan(fresh):
        key = "a smaller slot_seconds" if study.settings.slot_seconds else "frames_per_slot=1"
        remedy = f"Run the study with {key}." if frames > 1 else "That takes a higher frame rate."
        yield (
            "A shorter slot would lower that. No update is used before it is a slot old, which is "
            f"{time_text(link.slot_seconds)}, and at age 0 the {task} error is "
            f"{number_text(fresh)}. {remedy}"
        )


def _worst_videos(source: StudyWays, answer: Answer) -> Iterator[str]:
    for queue in answer.queues:
        way = queue.way
        errors = {
            video: queue.error(way, answer.planner.link, curve.error)
            for video, curve in source.stored[way.task][way.mode].curves.items()
            if way.video == OVERALL != video and np.isfinite(curve.error).all()
        }
        worst = max(errors, key=errors.__getitem__, default=None)
        if worst and errors[worst] > answer.targets.get(way.task, math.inf):
            yield (
                f"These cameras see the mean of all videos. One like {worst} would have a "
                f"{way.task} error of {number_text(errors[worst])}"
                f"{' over all its frames' * (source.when == 'busy')}; --videos each plans for that."
            )
