"""A policy's runs as a `Result`, and what each task got from them."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Ints, clock
from scheduler.model.modes import Model
from scheduler.model.one_slot import flat_from
from scheduler.model.problem import Problem
from scheduler.result import Result, TaskResult
from scheduler.simulation.estimates import settled_part
from scheduler.simulation.runs import NONE, Choice, Dynamics, History, play

# A bit for each task and slot, and each update's mode, or 0 for them all.
_Packed = tuple[NDArray[np.uint8], NDArray[np.int8] | int]


def result_of(
    problem: Problem, model: Dynamics, name: str, choice: Choice, seed: int, runs: int, began: float
) -> Result:
    """Play the runs of a policy whose work `began` at that time. The caller adds the bound."""
    costs = np.empty(runs)
    ages = np.empty((runs, model.horizon, len(model.kind)), np.int16)
    decisions: list[_Packed] = []
    for run in range(runs):
        history = play(model, choice.rule, seed, run)
        costs[run], error = history.estimate()
        ages[run] = np.minimum(history.ages, model.last_age, dtype=np.int32)
        sent = history.started != NONE
        decisions.append((np.packbits(sent), 0 if problem.simple else history.started[sent]))
        if run == 0:
            first, batch_stderr = history.started, error
    schedule = [sent.nonzero()[0].tolist() for sent in first != NONE]
    modes = [] if problem.simple else [row[row != NONE].tolist() for row in first]
    # A single run without an error is exact already, and agrees with its schedule to the bit.
    expected = choice.expected_cost if problem.lossy or batch_stderr else None
    return Result(
        policy=name,
        costs=costs,
        lower_bound=-np.inf,
        seconds=clock() - began,
        schedule=schedule,
        ages=ages,
        method=choice.method,
        expected_cost=expected,
        batch_stderr=batch_stderr,
        schedule_modes=modes,
        _summarise=partial(_per_task, problem, model.horizon, seed, decisions),
    )


def _per_task(
    problem: Problem, slots: int, seed: int, decisions: list[_Packed]
) -> tuple[TaskResult, ...]:
    """Play the stored decisions again, since whole histories would take too much memory."""
    model, tallies = Model(problem, slots), []
    flat = flat_from(model.errors).max(axis=1)[model.kind]
    for run, (bits, modes) in enumerate(decisions):
        started = np.full(slots * model.tasks, NONE, np.int8)
        started[np.unpackbits(bits, count=len(started)) > 0] = modes
        history = History(model, seed, run)
        history.play(started.reshape(slots, model.tasks))
        tallies.append(_tally(model, history, flat))

    errors, rates, oldest, late, starved = map(np.array, zip(*tallies, strict=True))
    error, rate, oldest, late = errors.mean(0), rates.mean(0), oldest.max(0), late.mean(0)
    starved, results = starved.mean(0) >= 0.5, []  # in at least half of the runs
    for at, task in enumerate(problem.tasks):
        total, age = float(rate[at].sum()), int(oldest[at])
        shares = dict(zip(task.mode_names, (rate[at] / (total or 1)).tolist(), strict=False))
        cause = _cause(model, at, flat[at], age) if starved[at] else ""
        results.append(TaskResult(float(error[at]), total, age, shares, float(late[at]), cause))
    return tuple(results)


def _tally(model: Model, run: History, flat: Ints) -> tuple[NDArray[Any], ...]:
    """Return each task's error, rate of each mode, oldest age, late share and starvation."""
    kind, sent, first = model.kind, run.started != NONE, 0
    errors = model.errors[kind, run.held, np.minimum(run.ages, model.errors.shape[2]) - 1]
    if model.problem.average:
        marks = np.random.default_rng(0).integers(2**40, size=model.tasks)
        pattern = np.array([marks[row].sum() for row in sent], float)
        first = settled_part(pattern, may_cycle=not model.lossy)
    rates = [(run.started[first:] == mode).mean(axis=0) for mode in range(model.modes.max())]

    half, late = model.horizon // 2, model.late(run.ages).mean(axis=0)
    arrives = np.arange(model.errors.shape[2]) >= model.slots[..., None] - 1
    least = model.errors.min((1, 2), where=arrives, initial=np.inf)
    helps = (least[kind] < errors[-1]) & (model.weight[kind] > 0)
    sent &= model.delivery[kind, run.started] > 0
    waiting = ~sent.any(axis=0) | (run.ages[half] >= flat)
    starved = helps & waiting & ~sent[half:].any(axis=0) & (~model.promised | (late > 0))
    return errors[first:].mean(axis=0), np.array(rates).T, run.ages.max(axis=0), late, starved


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
