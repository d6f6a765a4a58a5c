"""What a reader should conclude: is the input sound, how fast does error grow, what saves most."""

import textwrap
from collections.abc import Sequence, Sized
from statistics import fmean

import numpy as np

from pipeline.capacity.units import counted, table
from pipeline.curves.curve import Curve
from pipeline.curves.health import is_flat
from pipeline.evaluation.records import OVERALL
from pipeline.report.content import Report
from pipeline.report.savings import about_savings
from pipeline.report.tables import worst_gap_table

MOST_NOTES = 6  # on one subject, in the terminal


def verdict(report: Report) -> str:
    if not report.videos:
        return "Nothing was measured here."
    if report.findings:
        return f"Read the curves with care: the health check has {_warnings(report.findings)}."
    if doubts := [
        f"the {subject} {'have' if subject.endswith('s') else 'has'} {_warnings(notes)}"
        for subject, notes in report.notes.items()
        if notes
    ]:
        return f"The health check finds no fault, but {' and '.join(doubts)}."
    return "The models and curves pass the health check."


def _warnings(items: Sized) -> str:
    return "a warning" if len(items) == 1 else f"{len(items)} warnings"


def verdict_text(report: Report) -> str:
    """Write the verdict with its warnings, for the terminal."""
    items = list(map(str, report.findings))
    for subject, notes in report.notes.items():
        items += [f"On the {subject}: {note.removesuffix('.')}." for note in notes[:MOST_NOTES]]
        if more := len(notes[MOST_NOTES:]):
            items.append(f"The report has {counted(more, 'more warning')} on the {subject}.")
    return _listing(verdict(report), items)


def answers_text(report: Report) -> str:
    """Write the rest of the report's first screen, for the terminal."""
    growth = [f"{task}: {about_growth(report, c[OVERALL])}" for task, c in report.curves.items()]
    links = about_links(report)
    answers = {
        "How fast does error grow?": growth,
        "How many cameras can a link carry?": [" ".join(links)] if links else [],
        "What does scheduling save?": about_savings(report),
    }
    text = "".join(_listing(question, items) for question, items in answers.items() if items)
    return text if report.videos else text + "".join(f"{line}\n" for line in about_gaps(report))


def _listing(heading: str, items: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(100, "- ", "  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join([heading, *map(wrapper.fill, items)]) + "\n"


def about_links(report: Report) -> list[str]:
    """Only the reader can choose a target, so this gives the command and no count."""
    if not report.videos:
        return []
    if not report.slot_seconds:
        return ["That takes a slot's length in seconds. Set videos.fps, or slot_seconds."]
    return [
        "That depends on your link, and on the error that you can accept. Choose an error from "
        "the curves, and run:",
        f"aoi capacity --uplink 10Mbit/s --max-error {next(iter(report.curves))}=ERROR",
    ]


def about_gaps(report: Report) -> list[str]:
    """Write the table of the policies' gaps, as lines for the terminal."""
    gaps = worst_gap_table({sweep.name: sweep.scores for sweep in report.shown_sweeps})
    return [gaps.caption, *table([gaps.header, *gaps.rows])] if gaps.rows else []


def about_scale(report: Report) -> str:
    """Say what each task's error is measured against, and what the ends of its scale mean."""
    if not report.videos:
        return ""
    truths: dict[str, list[str]] = {}
    for name, task in report.tasks.items():
        labelled = task.truth == "labels" or (report.boxes_are_labels and task.needs == "boxes")
        truths.setdefault("labels" if labelled else "the model's own fresh output", []).append(name)
    parts = []
    for truth, names in truths.items():
        which = f" for {' and '.join(names)}" if len(truths) > 1 else ""
        parts.append(f"Error is measured against {truth}{which}.")
    if overlaps := [name for name, task in report.tasks.items() if "IoU" in task.unit]:
        parts.append(f"For {' and '.join(overlaps)}, 0 is a perfect match and 100 is no overlap.")
    return " ".join(parts)


def about_masks(report: Report) -> str | None:
    if not (pooled := report.mask_accuracy.get(OVERALL)):
        return None
    frames = counted(pooled.frames, "labelled frame")
    return f"Against people's masks, the segmenter has a mean IoU of {pooled.iou:.2f} on {frames}."


def about_input(report: Report) -> str | None:
    counts = [camera.mean_count for camera in report.cameras if camera.has_boxes]
    if not counts:
        return None
    if report.boxes_are_labels:
        return f"The boxes are the labels themselves, {fmean(counts):.1f} in a frame."
    if not (pooled := report.accuracy):
        return (
            f"The detector finds {fmean(counts):.1f} objects in a frame. Without labels, a steady "
            "mistake goes unnoticed: look at its boxes below, or add labels.path."
        )
    scores = [camera.accuracy.f1 for camera in report.cameras if camera.accuracy]
    spread = f" ({min(scores):.2f} to {max(scores):.2f} by video)" if len(scores) > 1 else ""
    return (
        f"The detector has an F1 of {pooled.f1:.2f}{spread} on {pooled.frames:,} labelled "
        f"frame{'s' * (pooled.frames > 1)}. It finds {pooled.recall:.0%} of the labelled objects, "
        f"and its count is off by {pooled.count_mae:.1f} of {pooled.labelled:.1f} on average."
    )


def about_growth(report: Report, curve: Curve) -> str:
    known = np.isfinite(curve.error)
    ages, error = curve.ages[known], curve.error[known]
    if not len(ages):
        return "no age has a pair of frames."
    first = f"{short(error[0])} at age {_age(report, ages[0])}"
    if len(ages) == 1:
        return f"{first}."
    ends = f"{first} and {short(error[-1])} at age {_age(report, ages[-1])}"
    if is_flat(curve):
        return f"{ends}, which is flat within the band."
    rises = curve.low[known][-1] > curve.high[known][0] or (curve.rise and curve.rise[0] > 0)
    # The published curves have no bands to judge by.
    if error[-1] <= error[0] or (report.videos and not rises):
        return f"{ends}, which is no clear rise."
    halfway = ages[np.argmax(error >= (error[0] + error[-1]) / 2)]
    return f"{ends}. Half of that rise comes by age {_age(report, halfway)}."


def _age(report: Report, age: int) -> str:
    return f"{age}{in_seconds(report, age)}"


def in_seconds(report: Report, slots: int) -> str:
    """Give the words that follow a number of slots, if their length is known."""
    return f" ({short(slots * report.slot_seconds)} s)" if report.slot_seconds else ""


def about_policies(report: Report) -> str | None:
    return " ".join(about_savings(report)) or None


def conclusions(report: Report) -> dict[str, object]:
    return {
        "verdict": verdict(report),
        "input": " ".join(filter(None, [about_masks(report), about_input(report)])),
        "growth": {
            task: about_growth(report, curves[OVERALL]) for task, curves in report.curves.items()
        },
        "scale": about_scale(report),
        "links": about_links(report),
        "policies": about_savings(report),
    }


def short(value: float) -> str:
    """Write a number to three figures, with no exponent for thousands."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
