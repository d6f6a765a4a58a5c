"""One slot of the beam search: the most promising decisions over a set of states.

A slot's decision is a path through the tasks that keeps count of the compute and channels left.
A dynamic program gives the best way to finish from every point of that path, so the decisions of
all states together can be listed exactly in order of promise, each at the cost of one walk.
"""

import heapq
from typing import NamedTuple

import numpy as np

from scheduler.compiled import Flags, Floats, Ints, helper, kernel
from scheduler.one_slot.market import Market

_ATTEMPTS = 12  # decisions tried for each state kept, since many lead to the same state
_LEAST_ATTEMPTS = 2000
_FINE_CHANNELS = 256


class Paths(NamedTuple):
    """A node is a task together with its source's remaining compute. The last node is the end."""

    task: Ints  # this and the next two have one entry for each node but the last
    if_waits: Ints
    if_sent: Ints  # −1 when the source has no compute left
    width: Ints  # this and the next have one entry for each task
    source: Ints
    compute: Ints  # (sources,)
    channels: int
    unit: int  # the program counts channels in these units, rounding each task's need down

    @property
    def cells(self) -> int:
        return (len(self.task) + 1) * (self.channels // self.unit + 1)


def paths_of(market: Market) -> Paths:
    system = market.system
    width = system.width[market.tasks]
    task: list[int] = []
    if_waits, if_sent = [], []
    most_needed = 0
    for members in np.split(np.arange(len(width)), np.flatnonzero(np.diff(market.source)) + 1):
        compute = int(system.compute[market.source[members[0]]])
        most_needed += int(np.sort(width[members])[-compute:].sum())
        spends = compute < min(len(members), system.channels)
        for position, member in enumerate(members.tolist()):
            counts = min(position, compute) + 1 if spends else 1
            following, last = len(task) + counts, position == len(members) - 1
            for used in range(counts):
                task.append(member)
                waits, sent = (0, 0) if last else (used, used + spends)
                if_waits.append(following + waits)
                if_sent.append(-1 if used == compute else following + sent)

    if most_needed <= system.channels:
        unit = system.channels + 1
    else:
        unit = int(np.gcd.reduce(width))
        unit *= -(-system.channels // (unit * max(_FINE_CHANNELS, 4 * len(width))))
    nodes = np.array(task), np.array(if_waits), np.array(if_sent)
    return Paths(*nodes, width, market.source, system.compute, system.channels, unit)


@helper
def _best_finishes(paths: Paths, waits: Floats, sends: Floats, best: Floats) -> None:
    """Fill `best[node, units left]` with the lowest total value of the tasks still to come."""
    nodes, levels = len(paths.task), best.shape[1]
    for left in range(levels):
        best[nodes, left] = 0.0
    for node in range(nodes - 1, -1, -1):
        task, waited, sent = paths.task[node], paths.if_waits[node], paths.if_sent[node]
        need = paths.width[task] // paths.unit if sent >= 0 else levels
        wait, send = waits[task], sends[task]
        for left in range(need):
            best[node, left] = wait + best[waited, left]
        for left in range(need, levels):
            best[node, left] = min(wait + best[waited, left], send + best[sent, left - need])


@helper
def _scramble(value: int) -> int:
    value = (value ^ (value >> 31)) * 0x2545F4914F6CDD1D
    value = (value ^ (value >> 29)) * 0x5851F42D4C957F2D
    return value ^ (value >> 32)


@helper
def _fingerprint(paths: Paths, older: Ints, fresh: Ints, sent: Flags) -> int:
    """Hash the next state, ignoring the order of the sources and of the tasks in each."""
    total = part = 0
    for task in range(len(sent)):
        part += _scramble(1 + (fresh[task] if sent[task] else older[task]))
        if task == len(sent) - 1 or paths.source[task + 1] != paths.source[task]:
            total += _scramble(part + paths.compute[paths.source[task]])
            part = 0
    return total


@kernel
def branch(
    paths: Paths,
    paid: Floats,
    waits: Floats,
    sends: Floats,
    older: Ints,
    fresh: Ints,
    ceiling: float,
    parents: Ints,
    decisions: Flags,
) -> tuple[int, int, bool]:
    """Fill `parents` and `decisions` with the lowest-scoring distinct next states.

    A score is a state's `paid` plus, for each task, `waits[state, task]` or `sends[task]`.
    `older` and `fresh` label the outcomes in the same way. Scores from `ceiling` up are dropped.
    Returns the number found, the number of walks, and whether none below the ceiling is missing.
    """
    end, tasks, unit = len(paths.task), len(sends), paths.unit
    best = np.empty((len(paid), end + 1, paths.channels // unit + 1))
    # A fork is (score, state, earlier walk, task at which it leaves that walk).
    forks = [(0.0, 0, 0, 0) for _ in range(0)]
    for state in range(len(paid)):
        _best_finishes(paths, waits[state], sends, best[state])
        score = paid[state] + best[state, 0, paths.channels // unit]
        if score < ceiling:
            heapq.heappush(forks, (score, state, -1, -1))

    walked = np.empty((_ATTEMPTS * len(parents) + _LEAST_ATTEMPTS, tasks), np.bool_)
    seen = {0}
    found = walks = 0
    while forks and found < len(parents) and walks < len(walked):
        score, state, earlier, turn = heapq.heappop(forks)
        sent, node, left, promised = walked[walks], 0, paths.channels, score
        for task in range(tasks):
            waited, after = paths.if_waits[node], paths.if_sent[node]
            rest = left - paths.width[task]
            if task <= turn:
                sent[task] = walked[earlier, task] != (task == turn)
            else:
                waiting = waits[state, task] + best[state, waited, left // unit]
                fits = after >= 0 and rest >= 0
                sending = sends[task] + best[state, after, rest // unit] if fits else waiting
                sent[task] = sending < waiting
                score += min(sending, waiting) - best[state, node, left // unit]
                other = score + abs(sending - waiting)
                if fits and other < ceiling:
                    heapq.heappush(forks, (other, state, walks, task))
            node, left = (after, rest) if sent[task] else (waited, left)
        walks += 1
        if score > promised:  # coarse units flattered this decision: queue it at its true score
            if score < ceiling:
                heapq.heappush(forks, (score, state, walks - 1, tasks))
            continue
        fingerprint = _fingerprint(paths, older[state], fresh, sent)
        if fingerprint not in seen:
            seen.add(fingerprint)
            parents[found] = state
            for task in range(tasks):
                decisions[found, task] = sent[task]
            found += 1
    return found, walks, len(forks) == 0
