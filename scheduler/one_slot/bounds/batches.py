"""The dual of a large system, in batches of classes that are spread over threads.

How the classes are split, and the order in which the parts are added, depend only on the problem.
The result is therefore the same to the last bit for any number of threads.
"""

from typing import Any

import numpy as np

from scheduler.compiled import Floats, Ints, in_threads
from scheduler.one_slot.bounds import batch_kernels
from scheduler.one_slot.bounds.dual import Relaxation

_MANY_CLASSES = 256
_BATCH = 64
_LEAST_BATCH = 8
_MOST_SHARES = 16_000_000  # sending probabilities that one thread holds
_CLASSES_PER_JOB = 2_048
_LEAST_JOBS = 4
_EARLY_AGES = 8
_TASKS_PER_JOB = 4_096
_NO_EDGES, _NO_USE = np.empty((0, 0, 2)), np.empty((0, 0))


def _batch_size(relaxation: Relaxation) -> int:
    return min(_BATCH, _MOST_SHARES // (relaxation.slots * relaxation.costs.shape[1]))


def many_classes(relaxation: Relaxation) -> bool:
    """Whether there are enough classes for batches to be faster."""
    return len(relaxation.kind) >= _MANY_CLASSES and _batch_size(relaxation) >= _LEAST_BATCH


class Batches:
    """`rough` values are in single precision, which is twice as fast and enough for a search."""

    def __init__(self, relaxation: Relaxation, rough: bool = False) -> None:
        self.relaxation, self.lanes = relaxation, _batch_size(relaxation)
        self.real: type[np.floating[Any]] = np.float32 if rough else np.float64
        classes = len(relaxation.kind)
        size = self.lanes * -(-min(_CLASSES_PER_JOB, classes // _LEAST_JOBS) // self.lanes)
        # A batch visits every age that any of its classes can reach, so alike ones go together.
        eldest = relaxation.ages[relaxation.first[1:] - 1]
        reach = relaxation.length * relaxation.costs.shape[1] + eldest
        # Those whose costs rise alike are sent about as often, and leave the same ages empty.
        rise = np.ptp(relaxation.costs[:, :_EARLY_AGES], axis=1)[relaxation.kind] / relaxation.width
        self.jobs = [
            first + np.lexsort((rise[first : first + size], reach[first : first + size]))
            for first in range(0, classes, size)
        ]

    def evaluate(self, prices: Floats, smoothing: float, slope: Floats | None = None) -> float:
        """Compute what `dual.evaluate` does. Without `slope`, the forward passes are spared."""
        relaxation, columns = self.relaxation, prices.shape[1]
        weights = relaxation.discount ** np.arange(relaxation.slots)

        def by_column(per_slot: Floats) -> Floats:
            weighed = per_slot * weights
            weighed[..., columns - 1] = weighed[..., columns - 1 :].sum(axis=-1)
            return weighed[..., :columns]

        def run(job: Ints) -> tuple[float, int, Floats]:
            # Classes are in order of their rows, so a job touches few rows besides row 0.
            offset = int(relaxation.row[job].min()) - 1
            use = np.zeros((relaxation.row[job].max() + 1 - offset, relaxation.slots))
            value = self._run(job, prices, smoothing, _NO_USE if slope is None else use, offset)
            return value, offset, by_column(use)

        parts = in_threads(run, self.jobs)
        worth = np.outer(relaxation.budget, by_column(np.ones(relaxation.slots)))
        if slope is not None:
            np.negative(worth, out=slope)
            for _, offset, use in parts:
                slope[0] += use[0]
                slope[offset + 1 : offset + len(use)] += use[1:]
        return sum(part[0] for part in parts) - float((worth * prices).sum())

    def fill_edges(self, prices: Floats, smoothing: float, edges: Floats) -> None:
        """Fill `edges` (classes, slots, 2) as `dual.edge_values` does."""
        in_threads(lambda job: self._run(job, prices, smoothing, edges=edges), self.jobs)

    def _run(
        self,
        job: Ints,
        prices: Floats,
        smoothing: float,
        use: Floats = _NO_USE,
        offset: int = 0,
        edges: Floats = _NO_EDGES,
    ) -> float:
        relaxation, ages = self.relaxation, self.relaxation.costs.shape[1]
        send = np.empty((relaxation.slots, ages, self.lanes), np.float32)
        room = np.empty((relaxation.slots + ages, self.lanes), self.real)
        return batch_kernels.run_job(
            relaxation, job, prices, smoothing, room, send, edges, offset, use
        )


def many_benefits(
    relaxation: Relaxation,
    prices: Floats,
    smoothing: float,
    edges: Floats,
    slot: int,
    classes: Ints,
    ages: Ints,
) -> Floats:
    """Compute what `dual.benefits` does, in threads."""

    def run(first: int) -> Floats:
        part = slice(first, first + _TASKS_PER_JOB)
        return batch_kernels.benefits(
            relaxation, prices, smoothing, edges, slot, classes[part], ages[part]
        )

    return np.concatenate(in_threads(run, range(0, len(ages), _TASKS_PER_JOB)))
