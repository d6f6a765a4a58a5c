"""The random policy, many slots at a time. It needs many runs, and never looks at the ages."""

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Ints, kernel
from scheduler.model.system import System
from scheduler.simulation.runs import Run, generators

DRAWS_AT_ONCE = 2**20


def simulate_random(system: System, seed: int, run: int) -> Run:
    """What `simulate` gives for the `random` rule, without its work in Python for each slot."""
    choices, links = generators(seed, run)
    sent = np.zeros((system.horizon, system.tasks), np.bool_)
    arrived = np.ones_like(sent)
    step = max(1, DRAWS_AT_ONCE // system.tasks)
    for first in range(0, system.horizon, step):
        slots = slice(first, first + step)
        sent[slots] = system.admit_each(choices.random(sent[slots].shape))
        if not system.reliable:
            arrived[slots] = links.random(sent[slots].shape) < system.delivery
    history = np.empty(sent.shape, np.int16)
    _age(arrived & sent, system.start.copy(), system.oldest, history)
    return Run(sent, history, system.cost(history))


@kernel
def _age(arrived: Flags, ages: Ints, oldest: Ints, history: NDArray[np.int16]) -> None:
    for slot in range(len(arrived)):
        for task in range(len(ages)):
            history[slot, task] = ages[task]
            ages[task] = 0 if arrived[slot, task] else min(ages[task] + 1, oldest[task])
