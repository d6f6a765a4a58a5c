"""A policy's runs as a `Result`."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import clock
from scheduler.model.dynamics import NONE, Dynamics
from scheduler.model.modes import Model
from scheduler.model.problem import Problem
from scheduler.result import Result, TaskResult
from scheduler.simulation.runs import Choice, GeneralRule, History, play
from scheduler.simulation.summary import Tally, summarise, tally

_Packed = tuple[NDArray[np.uint8], NDArray[np.int8]]  # a bit for each task and slot, and the modes


def result_of(
    problem: Problem,
    dynamics: Dynamics,
    name: str,
    choice: Choice[GeneralRule],
    *,
    seed: int,
    runs: int,
    began: float,
) -> Result:
    """Play the runs of a policy whose work `began` at that time. The caller adds the bound."""
    costs = np.empty(runs)
    ages = np.empty((runs, dynamics.horizon, len(dynamics.kind)), np.int16)
    decisions = []
    for run in range(runs):
        history = play(dynamics, choice.rule, seed, run)
        costs[run], error = history.estimate()
        ages[run] = np.minimum(history.ages, dynamics.last_age)
        sent = history.started != NONE
        decisions.append((np.packbits(sent), history.started[sent]))
        if run == 0:
            first, batch_stderr = history.started, error
    schedule = [np.flatnonzero(sent).tolist() for sent in first != NONE]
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
        _summarise=partial(_per_task, problem, dynamics.horizon, seed, decisions),
    )


def _per_task(
    problem: Problem, slots: int, seed: int, decisions: list[_Packed]
) -> tuple[TaskResult, ...]:
    """Play the stored decisions again, since whole histories would take too much memory."""
    model = Model.of(problem, slots)

    def replayed(run: int) -> Tally:
        bits, modes = decisions[run]
        started = np.full(slots * model.tasks, NONE, np.int8)
        started[np.unpackbits(bits, count=len(started)) > 0] = modes
        history = History(model.dynamics, seed, run)
        history.play(started.reshape(slots, model.tasks))
        return tally(model, history)

    return summarise(model, map(replayed, range(len(decisions))))
