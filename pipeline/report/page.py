"""The report: one self-contained page, with each figure beside it as PNG and PDF, and
each table as LaTeX.
"""

import math
from functools import partial
from pathlib import Path

import yaml

from pipeline.disk import atomic_write, write_text
from pipeline.report import cameras, figures, summary
from pipeline.report.catalogue import panels_of, tables_of
from pipeline.report.content import Report, SweepResult
from pipeline.report.latex import latex_table
from pipeline.report.savings import about_system
from pipeline.report.style import POLICY_WORDS, warn_of_missing_letters
from pipeline.report.templates import templates
from pipeline.report.ways import unbeaten

__all__ = ["Report", "SweepResult", "write_report"]

_WIDE_INCHES = (9.0, 1.7)


def write_report(report: Report, folder: Path) -> None:
    rendered, results = _render(report), tables_of(report)
    for name, figure in rendered.items():
        for suffix, content in (("png", figure.png), ("pdf", figure.pdf)):
            with atomic_write(folder / f"{name}.{suffix}") as file:
                file.write(content)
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


def _render(report: Report) -> dict[str, figures.Rendered]:
    """Draw every figure, by the name of its files."""
    panels = panels_of(report)
    if report.predictors:
        panels["predictors"] = partial(figures.draw_predictors, curves=report.predictors)
    compared = [task for task, about in report.tasks.items() if about.predictors]
    for name, task in zip(report.comparisons(), compared, strict=True):
        panels[name] = panels.pop(f"receivers-{task}")
    rendered = {name: figures.render(panel) for name, panel in panels.items()}
    # The page shows the panels of Fig. 4(a) apart, so that they can stack on a narrow screen.
    rendered["fig4a"] = figures.render(*(panels[f"fig4a-{task}"] for task in report.curves))
    for number, camera in enumerate(report.cameras, 1):
        if camera.pictures and camera.has_boxes:
            counts = partial(cameras.draw_counts, camera=camera)
            rendered[f"counts-{number}"] = figures.render(counts, inches=_WIDE_INCHES)
    return rendered
