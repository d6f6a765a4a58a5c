"""The report's answer to "why not just stream video?", at a few errors along a task's curve."""

import math
from collections.abc import Iterable

from pipeline.capacity.link import Link
from pipeline.capacity.planning import Planner
from pipeline.capacity.question import Question
from pipeline.capacity.units import RATES, rate_text, time_text
from pipeline.capacity.video import VideoPlan, slowest_camera, video_plans
from pipeline.report.tables import ResultTable
from pipeline.report.ways import read_way_results
from pipeline.study.finished import Finished
from pipeline.study.ways.planned import StudyWays

CAMERAS = 100  # share the link, so that one camera's rate does not depend on how many there are
_PARTS = (0.25, 0.5, 0.75)  # of the best curve's rise


def video_tables(study: Finished, tasks: Iterable[str]) -> dict[str, ResultTable]:
    found = {}
    for task in tasks if study.slot_seconds else ():
        ways = read_way_results(study.settings, task)
        if any(way.sends == "frame" for way in ways) and math.isfinite(ways[0].curve.error[0]):
            found[task] = _video_table(StudyWays.read(study, [task]).on_cameras({}), task)
    return {task: table for task, table in found.items() if table}


def _video_table(source: StudyWays, task: str) -> ResultTable | None:
    """Compare the task's best plan with video. There is no table without a video way."""
    assert source.study.slot_seconds
    planner = Planner({task: source.ways[task]}, Link(RATES[1], source.study.slot_seconds))
    curve = min((way.curve.error for way in planner.all_ways), key=lambda error: error[0])
    if curve[-1] <= curve[0] or not any(way.is_video for way in planner.all_ways):
        return None
    rows = []
    for part in _PARTS:
        target = float(f"{curve[0] + part * (curve[-1] - curve[0]):.3g}")
        question = Question({task: target}, CAMERAS, find_uplink=True)
        plan, (video, streaming) = question.plan(planner), video_plans(question, planner)
        best = _rate(plan.queues[0].way.mode, plan.uplink) if plan.queues else "out of reach"
        slowest = slowest_camera(question, planner, video)
        if slowest is None:
            limit = "n/a" if video.cameras else "never"
        else:
            limit = f"above {time_text(slowest)}" if slowest else "always"
        rows.append([f"{target:g}", best, _video(video), _video(streaming), limit])
    caption = (
        f"The rate that each of {CAMERAS} cameras needs for some example {task} errors, with no "
        "loss and no compute time. Plain streaming sends every frame. The last column is the time "
        "that a camera's model may take before video wins."
    )
    header = ["error", "best plan", "video at its best rate", "plain streaming", "video wins"]
    return ResultTable(caption, header, rows, ())


def _video(plan: VideoPlan) -> str:
    return _rate(plan.mode, plan.uplink) if plan.cameras else "out of reach"


def _rate(way: str, uplink: float) -> str:
    return f"{rate_text(uplink / CAMERAS)}, {way}"
