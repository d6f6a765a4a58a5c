"""A study's figures and tables by name, for the report and for `Study.plot` and `Study.latex`."""

from functools import partial

from pipeline.evaluation.records import OVERALL
from pipeline.report import figures, tables
from pipeline.report.content import Report
from pipeline.report.ways import draw_bytes


def panels_of(report: Report) -> dict[str, figures.Panel]:
    found: dict[str, figures.Panel] = {}
    slot, listed = report.slot_seconds, report.params["scheduler"]["policies"]
    for task, curves in report.curves.items():
        about, label = report.tasks.get(task), report.label(task)
        draw = partial(figures.draw_curves, task=task, label=label, slot_seconds=slot)
        found[f"fig4a-{task}"] = partial(draw, curves=curves, raw=about.raw if about else None)
        side_by_side = partial(figures.draw_predictors, label=label, slot_seconds=slot)
        if about and about.predictors:
            found[f"receivers-{task}"] = partial(side_by_side, curves=about.predictors)
        if about and about.own_output:
            truths = partial(figures.draw_truths, task=about, slot_seconds=slot)
            found[f"truths-{task}"] = partial(truths, curve=curves[OVERALL])
        if len(ways := report.ways.get(task, ())) > 1:
            found[f"ways-{task}"] = partial(side_by_side, curves={w.name: w.curve for w in ways})
            found[f"bytes-{task}"] = partial(draw_bytes, ways=ways, label=label)
    for sweep in report.shown_sweeps:
        lines = {"vary": sweep.vary, "scores": sweep.scores, "listed": listed}
        found[sweep.name] = partial(figures.draw_costs, objective=report.objective, **lines)
        found[f"{sweep.name}-gap"] = partial(figures.draw_gaps, **lines)
    if rows := report.replay:
        found["replay"] = partial(figures.draw_replay, rows=rows, objective=report.objective)
    return found


def tables_of(report: Report) -> dict[str, tables.ResultTable]:
    found = {f"video-{task}": table for task, table in report.video.items()}
    for task, curves in report.curves.items():
        label, slot = report.label(task), report.slot_seconds
        receivers = report.tasks[task].predictors if task in report.tasks else {}
        held = receivers.get("hold")
        found[f"curve-{task}"] = tables.curve_table(label, curves[OVERALL], slot, held)
        if receivers:
            found[f"receivers-{task}"] = tables.receivers_table(label, receivers, slot)
        if ways := report.ways.get(task):
            found[f"ways-{task}"] = tables.ways_table(label, ways)
    if report.accuracies:
        found["accuracy"] = tables.accuracy_table(report.accuracies)
    if report.mask_accuracy:
        found["mask_accuracy"] = tables.mask_accuracy_table(list(report.mask_accuracy.values()))
    if report.replay:
        found["replay"] = tables.replay_table(report.replay, report.params["replay"]["baseline"])
    if sweeps := report.shown_sweeps:
        found["gaps"] = tables.worst_gap_table({sweep.name: sweep.scores for sweep in sweeps})
    for sweep in sweeps:
        lines = sweep.title, sweep.vary, sweep.scores
        found[sweep.name] = tables.cost_table(*lines, report.objective)
        found[f"{sweep.name}-gap"] = tables.gap_table(*lines)
    return found
