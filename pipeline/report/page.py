"""The report: one self-contained page, with each figure beside it as PNG and PDF, and
each table as LaTeX.
"""

import base64
import math
from functools import partial
from pathlib import Path

import jinja2
import yaml

from pipeline.disk import atomic_write, write_text
from pipeline.evaluation.records import OVERALL
from pipeline.report import cameras, figures, summary, tables
from pipeline.report.content import Report, SweepResult
from pipeline.report.figures import Panel
from pipeline.report.latex import latex_table
from pipeline.report.savings import POLICY_WORDS, about_system
from pipeline.report.style import warn_of_missing_letters
from pipeline.report.ways import unbeaten, way_panels

__all__ = ["Report", "SweepResult", "write_report"]

_WIDE_INCHES = (9.0, 1.7)


def write_report(report: Report, folder: Path) -> None:
    rendered = {name: figures.render(*panels) for name, panels in _panels(report).items()}
    for number, camera in enumerate(report.cameras, 1):
        if camera.pictures and camera.has_boxes:
            counts = partial(cameras.draw_counts, camera=camera)
            rendered[f"counts-{number}"] = figures.render(counts, inches=_WIDE_INCHES)
    for name, figure in rendered.items():
        for suffix, content in (("png", figure.png), ("pdf", figure.pdf)):
            with atomic_write(folder / f"{name}.{suffix}") as file:
                file.write(content)
    results = _tables(report)
    for name, table in results.items():
        write_text(folder / f"{name}.tex", latex_table(table, name))
    environment = templates()
    environment.filters.update(
        number=lambda value, digits=4: f"{value:.{digits}g}",
        fixed=lambda value, form: (
            "n/a" if value is None or math.isnan(value) else f"{value:{form}}"
        ),
        unbeaten=unbeaten,
        stopped=lambda text: text if text.endswith((".", "?")) else f"{text}.",
        seconds=partial(summary.in_seconds, report),
        yaml=partial(yaml.safe_dump, sort_keys=False, allow_unicode=True, default_flow_style=None),
    )
    page = environment.get_template("page.html").render(
        report=report,
        figures=rendered,
        tables=results,
        says=summary.conclusions(report),
        colours=cameras.KEY,
        policy_words=POLICY_WORDS,
        about_system=about_system,
    )
    write_text(folder / "index.html", page)
    write_text(folder / "health.txt", summary.verdict_text(report))
    write_text(folder / "answers.txt", summary.answers_text(report))
    drawn = [name for curves in report.curves.values() if len(curves) > 2 for name in curves]
    warn_of_missing_letters([*drawn, *(task.label for task in report.tasks.values())], folder)


def templates() -> jinja2.Environment:
    """The pages' templates, which escape every value."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["inline"] = _data_address
    return environment


def _data_address(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _tables(report: Report) -> dict[str, tables.ResultTable]:
    """Each table, by the name that `Study.latex` takes for it."""
    found = {}
    for task, curves in report.curves.items():
        held = report.tasks[task].predictors.get("hold") if task in report.tasks else None
        found[task] = tables.curve_table(report.label(task), curves, report.slot_seconds, held)
        if ways := report.ways.get(task):
            found[f"ways-{task}"] = tables.ways_table(report.label(task), ways)
    found |= {f"video-{task}": table for task, table in report.video.items()}
    if report.accuracy:
        videos = [camera.accuracy for camera in report.cameras if camera.accuracy]
        found["accuracy"] = tables.accuracy_table([*videos, report.accuracy])
    if report.mask_accuracy:
        found["mask_accuracy"] = tables.mask_accuracy_table(list(report.mask_accuracy.values()))
    if report.replay:
        found["replay"] = tables.replay_table(report.replay, report.params["replay"]["baseline"])
    if sweeps := report.shown_sweeps:
        found["gaps"] = tables.worst_gap_table({sweep.name: sweep.scores for sweep in sweeps})
    objective = report.params["scheduler"].get("objective", "discounted")
    for sweep in sweeps:
        found[sweep.name] = tables.cost_table(sweep.title, sweep.vary, sweep.scores, objective)
        found[f"{sweep.name}-gap"] = tables.gap_table(sweep.title, sweep.vary, sweep.scores)
    return found


def _panels(report: Report) -> dict[str, list[Panel]]:
    # The page shows the panels of Fig. 4(a) apart, so that they can stack on a narrow screen.
    panels: dict[str, list[Panel]] = {"fig4a": []}
    slot = report.slot_seconds
    for task, curves in report.curves.items():
        about = report.tasks.get(task)
        label, raw = (about.label, about.raw) if about else (None, None)
        draw = partial(figures.draw_curves, label=label, raw=raw, slot_seconds=slot)
        panels[f"fig4a-{task}"] = [partial(draw, task=task, curves=curves)]
        panels["fig4a"] += panels[f"fig4a-{task}"]
        if about and about.own_output:
            panels[f"truths-{task}"] = [
                partial(figures.draw_truths, curve=curves[OVERALL], task=about, slot_seconds=slot)
            ]
    for task, ways in report.ways.items():
        panels |= way_panels(task, report.tasks[task].label, ways, slot)
    if report.predictors:
        panels["predictors"] = [partial(figures.draw_predictors, curves=report.predictors)]
    for name, compared in report.comparisons().items():
        draw = partial(figures.draw_predictors, label=compared.label, slot_seconds=slot)
        panels[name] = [partial(draw, curves=compared.predictors)]
    objective = report.params["scheduler"].get("objective", "discounted")
    draw_costs = partial(figures.draw_costs, objective=objective)
    for sweep in report.shown_sweeps:
        for suffix, chart in (("", draw_costs), ("-gap", figures.draw_gaps)):
            panels[sweep.name + suffix] = [partial(chart, vary=sweep.vary, scores=sweep.scores)]
    if report.replay:
        panels["replay"] = [partial(figures.draw_replay, rows=report.replay, objective=objective)]
    return panels
