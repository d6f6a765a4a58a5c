"""The page itself. Every answer is written out, and a few lines of script show one of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeline.capacity import words
from pipeline.capacity.answer import Answer
from pipeline.capacity.units import counted, enough_text, number_text, rate_text
from pipeline.disk import write_text
from pipeline.evaluation.records import OVERALL
from pipeline.replay.attempt import Suffered
from pipeline.report.capacity import worst_camera
from pipeline.report.decision import charts
from pipeline.report.tasks import read_task
from pipeline.report.templates import templates
from pipeline.study.finished import Finished


class Control(NamedTuple):
    name: str
    labels: Sequence[str]
    asked: int  # the position that the question itself has


def write_decision(
    path: Path,
    controls: Sequence[Control],
    answers: Sequence[Sequence[Answer]],
    policies: Sequence[Suffered],
    study: Finished,
) -> None:
    """`answers` has a row for each position of the first control.

    `policies` compares the policies for the question that was asked.
    """
    ways, health = answers[0][0].planner.ways, study.data / "report" / "health.txt"
    seen = next(iter(ways.values()))
    page = templates().get_template("decision/page.html")
    text = page.render(
        controls=controls,
        answers=answers,
        policies=policies,
        videos=[video.name for video in study.videos if OVERALL in seen or video.name in seen],
        generated=study.settings.videos.source == "generated",
        tasks={task: read_task(study.settings, task, study.data) for task in ways},
        verdict=health.read_text(encoding="utf-8") if health.exists() else "",
        words=words,
        charts=charts,
        number=number_text,
        headline=_headline,
        found=_found,
        band=_band,
        errors_of=_errors_of,
    )
    write_text(path, text)


def _headline(answer: Answer) -> str:
    cameras, uplink = counted(answer.cameras, "camera"), answer.planner.link.uplink
    if answer.question.sought == "uplink":
        if not answer.sends:
            return f"No uplink carries {cameras} within the target"
        return f"{cameras} need{'s' * (answer.cameras == 1)} {enough_text(uplink)}"
    link = "the recorded link" if answer.recorded else rate_text(uplink)
    if answer.question.sought == "error" and answer.sends:
        return f"{cameras} on {link}: an error of {_found(answer)}"
    link = link[0].upper() + link[1:]
    if answer.question.sought == "error":
        return f"{link} cannot serve {cameras}"
    return f"{link} carries {cameras if answer.cameras else 'no camera'}"


def _found(answer: Answer) -> str:
    """The quantity that was sought, as short as a table's cell needs it."""
    if not answer.sends:
        return "none"
    if answer.question.sought == "error":
        return " and ".join(number_text(worst_camera(answer, task)) for task in answer.planner.ways)
    uplink = answer.planner.link.uplink
    return enough_text(uplink) if answer.question.sought == "uplink" else f"{answer.cameras:,}"


def _band(answer: Answer) -> str:
    if not (answer.band and answer.sends):
        return ""
    low, high = answer.band
    if answer.question.sought == "cameras":
        return f"{low:,.0f} to {high:,.0f}"
    return f"{enough_text(low)} to {enough_text(high) if np.isfinite(high) else 'beyond any rate'}"


def _errors_of(answer: Answer, task: str) -> dict[str, float]:
    """The task's errors at its worst camera, by their names on the page."""
    sends = [send for send in answer.sends if send.task == task]
    rows = answer.attempt.rows if answer.attempt else []
    errors: dict[str, Sequence[float | None]] = {
        "target": [answer.targets.get(task)],
        "on average": [send.error for send in sends if answer.when == "always"],
        "while the scene is busy": [
            s.error if answer.when == "busy" else s.busy_error for s in sends
        ],
        "in the worst twentieth of seconds": [r.worst_error for r in rows if r.task == task],
    }
    worst = {
        name: np.fmax.reduce(np.array([np.nan, *each], float)) for name, each in errors.items()
    }
    return {name: float(error) for name, error in worst.items() if not np.isnan(error)}
