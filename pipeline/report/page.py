"""The report: one self-contained page, with each figure beside it as PNG and PDF."""

import base64
import math
from functools import partial
from pathlib import Path

import jinja2
import yaml

from pipeline.disk import atomic_write, write_text
from pipeline.evaluation.records import OVERALL
from pipeline.report import cameras, figures, summary
from pipeline.report.content import Report, SweepResult
from pipeline.report.figures import Panel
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
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        inline=lambda content, kind: f"data:{kind};base64,{base64.b64encode(content).decode()}",
        number=lambda value, digits=4: f"{value:.{digits}g}",
        fixed=lambda value, form: (
            "n/a" if value is None or math.isnan(value) else f"{value:{form}}"
        ),
        unbeaten=unbeaten,
        stopped=lambda text: text if text.endswith((".", "?")) else f"{text}.",
        percent=lambda gap: "" if gap is None else f"{round(gap, 3) + 0:+,.3f}%",
        seconds=partial(summary.in_seconds, report),
        yaml=partial(yaml.safe_dump, sort_keys=False, allow_unicode=True, default_flow_style=None),
    )
    page = environment.get_template("page.html").render(
        report=report,
        figures=rendered,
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
    for sweep in report.sweeps:
        if report.is_papers(sweep) and not report.shows_paper:
            continue
        for suffix, chart in (("", draw_costs), ("-gap", figures.draw_gaps)):
            panels[sweep.name + suffix] = [partial(chart, vary=sweep.vary, scores=sweep.scores)]
    if report.replay:
        panels["replay"] = [partial(figures.draw_replay, rows=report.replay, objective=objective)]
    return panels
