"""`Capacity.write_page`: the questions around the one asked, for the page's two controls."""

from collections.abc import Callable, Sequence

import numpy as np

from pipeline.api.capacity_options import MAX_CAMERAS
from pipeline.capacity.answer import Answer
from pipeline.capacity.planning import ways_of
from pipeline.capacity.units import RATES, rate_text
from pipeline.progress import progress
from pipeline.replay.trace import Trace
from pipeline.report.decision.page import Control

# The nearest two of each come first. A page whose answers each search by replay takes only those.
_FACTORS = (0.5, 2, 0.25, 4)
_FACTORS_IF_NONE_FIT = (10, 100, 3, 1000)
_SHARES_OF_THE_RISE = (0.75, 1.25, 0.5, 1.5)


def answers_around(
    answer: Answer, again: Callable[..., Answer], trace: Trace | None
) -> tuple[list[Control], list[list[Answer]]]:
    """Of the uplink, the cameras and the targets, the controls move the two that were given."""
    sought = answer.question.sought
    rows = _cameras(answer) if sought == "uplink" else _uplinks(answer, trace)
    columns = _cameras(answer) if sought == "error" else _targets(answer)
    down, across = rows.questions, columns.questions
    answers = [[answer] * len(across) for _ in down]
    with progress("page", len(down) * len(across), "answer") as bar:
        for row, column in np.ndindex(len(down), len(across)):
            if (row, column) != (rows.asked, columns.asked):
                question = {"max_error": answer.targets} | down[row] | across[column]
                answers[row][column] = again(**question)
            bar.update()
    return [rows, columns], answers


def _uplinks(answer: Answer, trace: Trace | None) -> Control:
    """A recorded link stands beside steady ones around its mean rate."""
    asked = _rounded(trace.rate, 3) if trace else answer.planner.link.uplink
    factors = _FACTORS if answer.cameras or answer.unreachable else _FACTORS_IF_NONE_FIT
    others = (_rounded(asked * factor, 3) for factor in _some(answer, factors))
    rates = sorted({asked, *(rate for rate in others if RATES[0] <= rate <= RATES[1])})
    questions = [{"uplink": rate} for rate in rates]
    if trace:
        labels = ["as recorded", *(f"steady {rate_text(rate)}" for rate in rates)]
        return Control("Uplink", labels, 0, [{"uplink": trace}, *questions])
    return Control("Uplink", list(map(rate_text, rates)), rates.index(asked), questions)


def _cameras(answer: Answer) -> Control:
    others = (round(answer.cameras * factor) for factor in _some(answer, _FACTORS))
    counts = sorted({answer.cameras, *(count for count in others if 1 <= count <= MAX_CAMERAS)})
    labels, questions = [f"{count:,}" for count in counts], [{"cameras": n} for n in counts]
    return Control("Cameras", labels, counts.index(answer.cameras), questions)


def _targets(answer: Answer) -> Control:
    """All tasks' targets move together, each within the range of its own curves."""
    asked = tuple(answer.targets.values())
    moved = zip(*(_targets_near(answer, task) for task in answer.targets), strict=True)
    steps = sorted({asked, *moved})
    labels = [" and ".join(f"{target:g}" for target in step) for step in steps]
    questions = [{"max_error": dict(zip(answer.targets, step, strict=True))} for step in steps]
    name = f"Target for the {' and '.join(answer.targets)} error"
    return Control(name, labels, steps.index(asked), questions)


def _targets_near(answer: Answer, task: str) -> list[float]:
    """Give round targets on both sides of the task's, or ones in reach if it is out of reach."""
    errors = np.concatenate([way.curve.error for way in ways_of(answer.planner.ways[task])])
    least, most = answer.unreachable.get(task, errors.min()), errors.max()
    rise = min(answer.targets[task], most) - least
    rise = rise if rise > 0 else (most - least) / 4
    digits = 2 if rise > abs(least) / 2 else 3
    shares = _some(answer, _SHARES_OF_THE_RISE)
    return [_rounded(min(least + share * rise, most), digits) for share in shares]


def _some(answer: Answer, steps: Sequence[float]) -> Sequence[float]:
    return steps[:2] if answer.recorded or answer.trigger else steps


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
