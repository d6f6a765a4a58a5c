"""The decision page. Every answer is written out, and a few lines of script show one of them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.capacity import words
from pipeline.capacity.answer import Answer
from pipeline.capacity.units import counted, enough_text, number_text, rate_text
from pipeline.disk import write_text
from pipeline.evaluation.records import OVERALL
from pipeline.replay.attempt import Suffered
from pipeline.report.decision import charts
from pipeline.report.tasks import read_task
from pipeline.report.templates import templates
from pipeline.study.finished import Finished


class Control(NamedTuple):
    name: str
    labels: Sequence[str]
    asked: int  # the position that the question itself has
    questions: Sequence[dict[str, Any]]  # for each position, the arguments of `Capacity.again`


def write_decision(
    path: Path,
    controls: Sequence[Control],
    answers: Sequence[Sequence[Answer]],
    policies: Sequence[Suffered],
    study: Finished,
) -> None:
    """Write the page. `answers` has a row for each position of the first control.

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
    """Write the quantity that was sought, as short as a table's cell needs it."""
    if not answer.sends:
        return "none"
    if answer.question.sought == "error":
        return " and ".join(number_text(answer.worst(task)) for task in answer.planner.ways)
    uplink = answer.planner.link.uplink
    return enough_text(uplink) if answer.question.sought == "uplink" else f"{answer.cameras:,}"


def _band(answer: Answer) -> str:
    if not (answer.band and answer.sends):
        return ""
    low, high = answer.band
    if answer.question.sought == "cameras":
        return f"{low:,.0f} to {high:,.0f}"
    return f"{enough_text(low)} to {enough_text(high) if high < math.inf else 'beyond any rate'}"


def _errors_of(answer: Answer, task: str) -> dict[str, float]:
    """Give the task's errors at its worst camera, by their names on the page."""
    busy, rows = answer.when == "busy", answer.attempt.errors if answer.attempt else []
    worst_seconds = {row.task: row.worst_error for row in rows}
    errors = {
        "target": answer.targets.get(task, math.nan),
        "on average": math.nan if busy else answer.worst(task),
        "while the scene is busy": answer.worst(task, "error" if busy else "busy_error"),
        "in the worst twentieth of seconds": worst_seconds.get(task, math.nan),
    }
    return {name: error for name, error in errors.items() if not math.isnan(error)}
