"""Each result as a table of text, which the page shows as HTML and a paper takes as LaTeX."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import OVERALL, SAVING, TOTAL, Replayed, Score
from pipeline.labels.accuracy import AccuracyRow
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.report.figures import COST_LABELS, X_LABELS, by_policy
from pipeline.report.ways import WayResult

_UNKNOWN = "n/a"
_ROUND_AGES = [step * 10**power for power in range(7) for step in (1, 2, 5)]
_CAMERA_RUNS = {
    "frame": "an image encoder",
    "feature": "the model's first half",
    "output": "the whole model",
}


@dataclass(frozen=True)
class ResultTable:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text: Sequence[int] = (0,)  # the columns that hold words; the others hold numbers


def curve_table(
    label: str, curve: Curve, slot_seconds: float | None, held: Curve | None = None
) -> ResultTable:
    """Tabulate one task's curve with its band, and beside it that of holding if given."""
    decimals = _decimals(curve.error, 3)
    columns = {"error": [fixed(error, decimals) for error in curve.error]}
    if np.isfinite(curve.low).any():
        columns["95% band"] = [_band(*e, decimals) for e in zip(curve.low, curve.high, strict=True)]
    if held:
        columns["error if held"] = [fixed(error, decimals) for error in held.error]
    return _at_round_ages(f"{label}, against the age of the update.", columns, slot_seconds)


def receivers_table(
    label: str, curves: Mapping[str, Curve], slot_seconds: float | None
) -> ResultTable:
    decimals = _decimals(next(iter(curves.values())).error, 3)
    columns = {name: [fixed(e, decimals) for e in curve.error] for name, curve in curves.items()}
    return _at_round_ages(f"{label}, for each receiver.", columns, slot_seconds)


def cost_table(title: str, vary: str, scores: Sequence[Score], objective: str) -> ResultTable:
    lines, decimals = by_policy(scores), _decimals([score.lower_bound for score in scores], 4)
    rows = []
    for point in zip(*lines.values(), strict=True):
        costs = [_cost(score, decimals) for score in point]
        rows.append([str(point[0].x), fixed(point[0].lower_bound, decimals), *costs])
    caption = f"{title}: {COST_LABELS[objective].lower()}, and its lower bound."
    if any(score.stderr for score in scores):
        caption += " ± gives the 95% interval over seeded runs."
    return ResultTable(caption, [X_LABELS[vary], "bound", *lines], rows, ())


def gap_table(title: str, vary: str, scores: Sequence[Score]) -> ResultTable:
    lines = by_policy(scores)
    rows = [
        [str(point[0].x), *(_gap(score.gap_percent) for score in point)]
        for point in zip(*lines.values(), strict=True)
    ]
    return ResultTable(f"{title}: gap to the lower bound (%).", [X_LABELS[vary], *lines], rows, ())


def worst_gap_table(sweeps: Mapping[str, Sequence[Score]]) -> ResultTable:
    """Tabulate how far each policy is from the bound, with a column for each sweep."""
    rows = []
    for policy in by_policy([score for scores in sweeps.values() for score in scores]):
        cells = []
        for scores in sweeps.values():
            gaps = [score.gap_percent for score in scores if score.policy == policy]
            cells.append(_gap(max((gap for gap in gaps if gap is not None), default=None)))
        rows.append([policy, *cells])
    caption = "How far each policy is above the lower bound (%), at its worst point of each sweep."
    return ResultTable(caption, ["policy", *sweeps], rows)


def replay_table(replay: Sequence[Replayed], baseline: str) -> ResultTable:
    totals = [row for row in replay if row.quantity == TOTAL]
    savings = {row.policy: row for row in replay if row.quantity == SAVING}
    decimals, rows = _decimals([row.replayed for row in totals], 3), []
    for total in totals:
        saving = savings[total.policy]
        saved = [fixed(saving.replayed, decimals), _band(saving.low, saving.high, decimals)]
        costs = [fixed(total.predicted, decimals), fixed(total.replayed, decimals)]
        rows.append([total.policy, *costs, *(["", ""] if total.policy == baseline else saved)])
    caption = f"Each policy's cost on held-out footage, and its saving over {baseline}."
    return ResultTable(caption, ["policy", "predicted", "replayed", "saving", "95% band"], rows)


def ways_table(label: str, ways: Sequence[WayResult]) -> ResultTable:
    decimals = _decimals([way.curve.error[0] for way in ways], 3)
    rows = [
        [
            way.name,
            _CAMERA_RUNS[way.sends],
            fixed(way.mean_bytes, 0),
            fixed(way.max_bytes, 0),
            fixed(way.fresh_error, decimals),
            fixed(way.curve.error[0], decimals),
        ]
        for way in ways
    ]
    header = ["way", "the camera runs", "mean bytes", "most bytes", "error at age 0", "at age 1"]
    return ResultTable(f"{label}, for each way of sending.", header, rows, (0, 1))


def accuracy_table(videos: Sequence[AccuracyRow]) -> ResultTable:
    rows = [
        [
            row.video,
            fixed(row.frames, 0),
            *(fixed(count, 1) for count in (row.labelled, row.found, row.count_mae)),
            *(fixed(share, 2) for share in (row.precision, row.recall, row.f1)),
        ]
        for row in videos
        if row.video != OVERALL or len(videos) > 2
    ]
    header = ["video", "frames", "labelled", "detected", "count error", "precision", "recall", "F1"]
    caption = "The detector against labels, at an IoU of 0.5. Counts are means for a frame."
    return ResultTable(caption, header, rows)


def mask_accuracy_table(videos: Sequence[MaskAccuracyRow]) -> ResultTable:
    rows = [
        [row.video, fixed(row.frames, 0), fixed(row.iou, 2)]
        for row in videos
        if row.video != OVERALL or len(videos) > 2
    ]
    header = ["video", "frames", "mean IoU"]
    return ResultTable("The segmenter against people's masks.", header, rows)


def fixed(value: float, decimals: int) -> str:
    return _UNKNOWN if math.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def _at_round_ages(
    caption: str, columns: Mapping[str, Sequence[str]], slot_seconds: float | None
) -> ResultTable:
    """Each column has a cell for every age from 1. The table keeps the round ages and the last."""
    oldest = min(map(len, columns.values()))
    header, rows = ["age (slots)", *(["age (s)"] if slot_seconds else []), *columns], []
    for age in (*(age for age in _ROUND_AGES if age < oldest), oldest):
        seconds = [f"{age * slot_seconds:.4g}"] if slot_seconds else []
        rows.append([str(age), *seconds, *(cells[age - 1] for cells in columns.values())])
    return ResultTable(caption, header, rows, ())


def _decimals(values: Iterable[float], digits: int) -> int:
    """Count the decimals that give the middle value that many digits, so that a column lines up."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    return max(digits - 1 - math.floor(math.log10(np.median(sizes))), 0) if sizes else 0


def _band(low: float, high: float, decimals: int) -> str:
    return _UNKNOWN if math.isnan(low) else f"{fixed(low, decimals)} to {fixed(high, decimals)}"


def _cost(score: Score, decimals: int) -> str:
    cost = fixed(score.cost, decimals)
    return f"{cost} ± {fixed(1.96 * score.stderr, decimals)}" if score.stderr else cost


def _gap(percent: float | None) -> str:
    """Write three digits, or three decimals below 1%."""
    if percent is None:
        return _UNKNOWN
    return fixed(percent, 3 if abs(percent) < 1 else _decimals([percent], 3))
