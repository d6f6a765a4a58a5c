"""What each task got from a policy's runs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scheduler.compiled import Flags, Floats, Ints
from scheduler.model.dynamics import NONE
from scheduler.model.modes import Model
from scheduler.result import TaskResult
from scheduler.simulation.estimates import settled_part
from scheduler.simulation.runs import History


class Tally(NamedTuple):
    """The figures of one run, with an entry for each task."""

    error: Floats
    rates: Floats  # (tasks, modes)
    oldest: Ints
    late: Floats
    starved: Flags


def tally(model: Model, run: History) -> Tally:
    kind, first = model.shapes.kind, 0
    errors, sent = model.error(run.ages, run.held), run.started != NONE
    if model.problem.average:
        marks = np.random.default_rng(0).integers(2**40, size=model.tasks)
        pattern = np.array([marks[row].sum() for row in sent], float)
        first = settled_part(pattern, may_cycle=not model.problem.lossy)
    rates = [(run.started[first:] == mode).mean(axis=0) for mode in range(model.modes.max())]

    half, late = model.horizon // 2, model.late(run.ages).mean(axis=0)
    arrives = np.arange(model.errors.shape[2]) >= model.shapes.slots[..., None] - 1
    helps = (model.errors.min((1, 2), where=arrives, initial=np.inf)[kind] < errors[-1]) & (
        model.weight[kind] > 0
    )
    sent &= model.delivery[kind, run.started] > 0
    waiting = ~sent.any(axis=0) | (run.ages[half] >= _flat_from(model))
    starved = helps & waiting & ~sent[half:].any(axis=0) & (~model.promised | (late > 0))
    return Tally(
        errors[first:].mean(axis=0), np.array(rates).T, run.ages.max(axis=0), late, starved
    )


def _flat_from(model: Model) -> Ints:
    """For each task, the age from which none of its curves changes."""
    changes = (model.errors != model.errors[:, :, -1:]).any(axis=1)
    return 1 + (changes * np.arange(1, changes.shape[1] + 1)).max(axis=1)[model.shapes.kind]


def summarise(model: Model, tallies: Iterable[Tally]) -> tuple[TaskResult, ...]:
    """A task counts as starved if it was in at least half of the runs."""
    errors, rates, oldest, late, starved = map(np.array, zip(*tallies, strict=True))
    error, rate, oldest, late = errors.mean(0), rates.mean(0), oldest.max(0), late.mean(0)
    starved, flat, results = starved.mean(0) >= 0.5, _flat_from(model), []
    for number, task in enumerate(model.problem.tasks):
        total = float(rate[number].sum())
        shares = dict(zip(task.mode_names, (rate[number] / (total or 1)).tolist(), strict=False))
        cause = _cause(model, number, flat[number], oldest[number]) if starved[number] else ""
        results.append(
            TaskResult(
                float(error[number]), total, int(oldest[number]), shares, float(late[number]), cause
            )
        )
    return tuple(results)


def _cause(model: Model, task: int, flat: int, oldest: int) -> str:
    budget, modes = model.shapes.budget, model.problem.tasks[task].all_modes
    if misfit := modes[0].misfit(int(budget[model.shapes.row[task]]), int(budget[0])):
        return misfit
    if not any(mode.delivery for mode in modes):
        return "its delivery is 0, so no update arrives"
    if oldest > flat:
        return (
            f"its error stops growing at age {flat:,}, so the policy gains more by serving others. "
            "Give it a longer curve, more weight or a max_age"
        )
    return f"the policy serves others first, and the run ends after {model.horizon:,} slots"
