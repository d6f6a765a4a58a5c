"""The model with modes in plain Python, sharing no code with the package."""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from scheduler import Mode, Problem, Source, Task


def small_system(seed, lossy, tasks=3, horizon=8, average=False):
    chance = np.random.default_rng(seed)

    def mode():
        slots = int(chance.integers(1, 4))
        curve = np.sort(chance.random(chance.integers(2, 6))) + 0.3 * chance.random()
        return Mode(
            curve if chance.random() < 0.7 else chance.permutation(curve) - 0.5,
            slots,
            compute=chance.integers(2, size=slots),
            channels=chance.integers(4, size=slots),
            delivery=chance.choice([0.5, 0.8, 1]) if lossy else 1,
        )

    def task():
        age, delay = int(chance.integers(1, 5)), int(chance.integers(2))
        return Task(modes=[mode(), mode()], weight=chance.uniform(0.5, 2), age=age, delay=delay)

    sources = [Source([task() for _ in range(count)], 1) for count in (2, tasks - 2) if count]
    if average:
        return Problem(sources, 3, objective="average")
    return Problem(sources, 3, [0.8, 1][seed % 2], horizon)


def error(task, held, age):
    curve = task.all_modes[held].curve
    return curve[min(age + task.delay, len(curve)) - 1]


def fits(problem, updates):
    """`updates` holds (task, mode, first slot). Every slot is checked, however late."""
    owner = [at for at, source in enumerate(problem.sources) for _ in source.tasks]
    channels, compute, busy = Counter(), Counter(), Counter()
    for task, number, first in updates:
        mode = problem.tasks[task].all_modes[number]
        for step in range(mode.slots):
            for counter, key, amount in (
                (channels, first + step, mode.channels),
                (compute, (owner[task], first + step), mode.compute),
                (busy, (task, first + step), 1),
            ):
                counter[key] += amount if isinstance(amount, int) else amount[step]
    return (
        all(used <= problem.channels for used in channels.values())
        and all(used <= problem.sources[at].compute for (at, _), used in compute.items())
        and all(count == 1 for count in busy.values())
    )


def moves(problem):
    """A function from a state to its cost, and to each decision's outcomes with their chances.

    A state has (age, held, mode under way or None, its slots done) for each task.
    """
    tasks = problem.tasks

    def after(task, age, held, sending, done):
        older = min(age + 1, 8)
        if sending is None:
            return [(1, (older, held, None, 0))]
        mode = task.all_modes[sending]
        if done + 1 < mode.slots:
            return [(1, (older, held, sending, done + 1))]
        both = [(mode.delivery, (mode.slots, sending)), (1 - mode.delivery, (older, held))]
        return [(share, (*rest, None, 0)) for share, rest in both if share]

    allowed = cache(lambda updates: fits(problem, updates))

    @cache
    def of(state):
        cost = sum(t.weight * error(t, s[1], s[0]) for t, s in zip(tasks, state, strict=True))
        choices = [
            [s] if s[2] is not None else [s, *((*s[:2], m, 0) for m in range(len(t.all_modes)))]
            for t, s in zip(tasks, state, strict=True)
        ]
        decisions = []
        for begun in product(*choices):
            if allowed(tuple((at, s[2], -s[3]) for at, s in enumerate(begun) if s[2] is not None)):
                ends = product(*(after(t, *s) for t, s in zip(tasks, begun, strict=True)))
                pairs = (zip(*end, strict=True) for end in ends)
                decisions.append([(float(np.prod(shares)), then) for shares, then in pairs])
        return cost / len(tasks), decisions

    return of, tuple((task.age, 0, None, 0) for task in tasks)


def optimum(problem):
    of, start = moves(problem)

    @cache
    def value(slot, state):
        cost, decisions = of(state)
        if slot == problem.horizon - 1:
            return cost
        later = (sum(p * value(slot + 1, then) for p, then in each) for each in decisions)
        return cost + problem.discount * min(later)

    return value(0, start)


def average_optimum(problem):
    """The linear program over how often each state and decision comes."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    of, start = moves(problem)
    states, number, costs, cells = [start], {start: 1}, [], []
    for state in states:
        cost, decisions = of(state)
        for outcomes in decisions:
            cells += [(1.0, 0, len(costs)), (1.0, number[state], len(costs))]
            for share, then in outcomes:
                if then not in number:
                    states.append(then)
                    number[then] = len(states)
                cells.append((-share, number[then], len(costs)))
            costs.append(cost)
    values, rows, columns = zip(*cells, strict=True)
    balance = coo_array((values, (rows, columns)), shape=(len(states) + 1, len(costs)))
    return linprog(costs, A_eq=balance, b_eq=[1] + [0] * len(states)).fun


def updates_of(result):
    modes = result.schedule_modes or [[0] * len(sent) for sent in result.schedule]
    return [
        (task, mode, slot)
        for slot, pair in enumerate(zip(result.schedule, modes, strict=True))
        for task, mode in zip(*pair, strict=True)
    ]


def replay(problem, result):
    """The errors and the ages, of shape (slots, tasks), on reliable links."""
    arrivals = {
        (task, slot + problem.tasks[task].all_modes[mode].slots): mode
        for task, mode, slot in updates_of(result)
    }
    errors, ages = np.empty((2, len(result.schedule), len(problem.tasks)))
    for at, task in enumerate(problem.tasks):
        age, held = task.age - 1, 0
        for slot in range(len(errors)):
            held = arrivals.get((at, slot), held)
            age = task.all_modes[held].slots if (at, slot) in arrivals else age + 1
            errors[slot, at], ages[slot, at] = error(task, held, age), age
    return errors, ages
