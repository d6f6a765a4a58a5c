"""Seeded systems whose tasks have two to five modes of up to 20 slots."""

from dataclasses import replace

import numpy as np

from scheduler import Mode, Problem, Source, Task

AGES = np.arange(1, 61)


def _task(chance: np.random.Generator, modes: int, lossy: bool) -> Task:
    """Longer modes are more exact. Some compute first and then send, and some do both at once."""
    rise = chance.uniform(10, 60)
    shape = [
        1 - np.exp(-AGES / rise),
        AGES / rise,
        (AGES / 40) ** 2,
        AGES / rise + 0.2 * np.sin(AGES / chance.uniform(1.5, 4)) ** 2,
    ][chance.integers(4)]
    found = []
    for slots in np.sort(chance.choice(np.arange(1, 21), modes, replace=False)).tolist():
        floor, width = chance.uniform(0.5, 1.5) * 2 / (1 + slots), int(chance.integers(1, 5))
        computing = int(chance.integers(slots)) * (chance.random() < 0.5)
        sends = np.arange(slots) >= computing
        found.append(
            Mode(
                floor + chance.uniform(0.8, 1.2) * shape,
                slots,
                compute=(~sends).astype(int).tolist() if computing else 1,
                channels=(width * sends).tolist(),
                delivery=chance.uniform(0.6, 1) if lossy else 1,
            )
        )
    return Task(modes=found, weight=chance.uniform(0.5, 2), delay=int(chance.integers(3)))


def system(
    tasks: int, seed: int, average: bool, lossy: bool, scarce: bool = True, modes: int = 0
) -> Problem:
    """Sources have one to four tasks. If compute is `scarce`, they run one or two at a time."""
    chance, sources, left = np.random.default_rng([tasks, seed]), [], tasks
    while left:
        count = min(int(chance.integers(1, 5)), left)
        own = [_task(chance, modes or int(chance.integers(2, 6)), lossy) for _ in range(count)]
        compute = int(chance.integers(1, 3))
        sources.append(Source(own, compute if scarce else count))
        left -= count
    channels = max(4, round(tasks * chance.uniform(0.3, 0.9)))
    if average:
        return Problem(sources, channels, objective="average")
    return Problem(sources, channels, discount=0.98, horizon=150)


def one_mode(problem: Problem, place: float) -> Problem:
    """Every task may send only the mode at this place, from its shortest (0) to its longest (1).

    The other modes stay, undeliverable, so that each task starts as it does in `problem`.
    """

    def restrict(task: Task) -> Task:
        kept = round(place * (len(task.modes) - 1))
        modes = [m if at == kept else replace(m, delivery=0) for at, m in enumerate(task.modes)]
        return replace(task, modes=modes)

    sources = [Source(list(map(restrict, each.tasks)), each.compute) for each in problem.sources]
    return replace(problem, sources=sources)
