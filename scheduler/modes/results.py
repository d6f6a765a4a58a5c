"""A policy's runs on a model with modes, as a `Result`."""

from functools import partial

import numpy as np

from scheduler.compiled import clock
from scheduler.modes.model import NONE
from scheduler.modes.policies import Policies
from scheduler.modes.runs import simulate
from scheduler.modes.summary import summarise, tally
from scheduler.policies.custom import Policy
from scheduler.result import Result


def result_of(policies: Policies, name: str, policy: Policy, runs: int) -> Result:
    """It still lacks its bound."""
    began, model = clock(), policies.model
    choice, oldest = policies.choose(name, policy, runs), model.last_age
    costs, ages = np.empty(runs), np.empty((runs, model.horizon, model.tasks), np.int16)
    tallies = []
    for number in reversed(range(runs)):  # so that the first run is the one that is left
        run = simulate(model, choice.rule, policies.options.seed, number)
        (costs[number], error), ages[number] = run.estimate(), np.minimum(run.ages, oldest)
        tallies.append(tally(run))
    return Result(
        name,
        costs,
        -np.inf,
        clock() - began,
        [np.flatnonzero(row != NONE).tolist() for row in run.started],
        ages,
        choice.method,
        choice.expected_cost if model.problem.lossy or error else None,
        error,
        [row[row != NONE].tolist() for row in run.started],
        partial(tuple, summarise(model, tallies)),
    )
