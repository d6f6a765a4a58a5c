"""The dual of a large system, in batches of classes that are spread over threads.

A class has too few ages for a pass over them to pay for its start, so each takes one lane of a SIMD
vector. Every loop is then as long as the batch, and nothing in it depends on its neighbour. Indices
are unsigned and no row is sliced out, since either would keep the loops from being vectorised.

How the classes are split, and the order in which the parts are added, depend only on the problem.
The result is therefore the same to the last bit for any number of threads.
"""

from typing import Any

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from scheduler.compiled import Floats, Ints, in_threads, kernel
from scheduler.one_slot.bounds.dual import Relaxation, choose

_TASKS = 24  # at once, so that their lines stay in the nearest caches
_NO_MASS = float32(1e-14)
_MANY_CLASSES = 256
_BATCH = 64
_LEAST_BATCH = 8
_MOST_SHARES = 16_000_000  # sending probabilities that one thread holds
_CLASSES_PER_JOB = 2_048
_LEAST_JOBS = 4
_EARLY_AGES = 8
_TASKS_PER_JOB = 4_096
_NO_EDGES, _NO_USE = np.empty((0, 0, 2)), np.empty((0, 0))


@kernel
def backward(
    relaxation: Relaxation,
    batch: Ints,
    prices: Floats,
    smoothing: float,
    value: NDArray[np.floating[Any]],
    send: NDArray[np.float32],
    edges: Floats,
) -> float:
    """Return the total value of the classes in `batch`, and fill `send` (slots, ages, lanes).

    `value` (slots + ages, lanes) is room to work in, and its type sets the precision. `edges` is
    filled as by `edge_values`, unless it is empty. The step is `choose`, with all that does not
    depend on the age worked out once for the slot.
    """
    curves, kinds, rows, widths, deliveries, lengths, first, ages, _, discount, slots = relaxation
    lanes, length, eldest, real = len(batch), 0, 0, value.dtype.type
    for index in batch:
        length, eldest = max(length, lengths[index]), max(eldest, ages[first[index + 1] - 1])
    costs, price = np.zeros((length + 1, lanes), real), np.empty((slots, lanes))
    delivery, terms = np.empty(lanes), np.empty((4, lanes), real)
    for lane in range(uint64(lanes)):
        index = batch[lane]
        kind, row, width = uint64(kinds[index]), uint64(rows[index]), widths[index]
        delivery[lane] = deliveries[index]
        terms[0, lane] = discount * delivery[lane] * (0.5 / smoothing)
        terms[1, lane] = discount * delivery[lane]
        for age in range(uint64(length)):
            value[age, lane] = costs[age, lane] = curves[kind, age]
        for slot in range(slots):
            column = uint64(min(slot, prices.shape[1] - 1))
            price[uint64(slot), lane] = prices[row, column] + width * prices[0, column]

    zero, one, keep, softness = real(0), real(1), real(discount), real(smoothing)
    for slot in range(slots - 1, -1, -1):
        base, now = slots - slot, uint64(slot)
        for lane in range(uint64(lanes)):
            value[uint64(base + length - 1), lane] = value[uint64(base + length - 2), lane]
        for lane in range(uint64(lanes)):
            outlay = discount * delivery[lane] * value[uint64(base - 1), lane] + price[now, lane]
            terms[2, lane], terms[3, lane] = 0.5 - outlay * (0.5 / smoothing), outlay - smoothing
        for lane in range(lanes if len(edges) else 0):
            edges[batch[lane], slot, 0] = value[base - 1, lane]
            edges[batch[lane], slot, 1] = value[base + lengths[batch[lane]] - 2, lane]
        for age in range(min(length, eldest + slot + 1)):
            at, cell = uint64(age), uint64(base + age)
            paid = uint64(age if slot else length)  # the last row is 0, for slot 0
            for lane in range(uint64(lanes)):
                later = value[cell, lane]
                share = min(max(terms[0, lane] * later + terms[2, lane], zero), one)
                waiting = (keep - terms[1, lane] * share) * later + costs[paid, lane]
                value[cell, lane] = waiting + share * (terms[3, lane] + softness * share)
                send[now, at, lane] = share
    total = 0.0
    for lane in range(lanes):
        for task in range(first[batch[lane]], first[batch[lane] + 1]):
            total += value[slots + ages[task], lane]
    return total


@kernel
def forward(
    relaxation: Relaxation, batch: Ints, send: NDArray[np.float32], offset: int, use: Floats
) -> None:
    """Add the batch's use of channels to `use[0]`, and that of each row to `use[row − offset]`."""
    _, _, rows, widths, deliveries, lengths, first, ages, _, _, slots = relaxation
    lanes, length, occupied = len(batch), 0, 0
    for index in batch:
        length = max(length, lengths[index])
        occupied = max(occupied, ages[first[index + 1] - 1] + 1)
    mass, sent = np.zeros((slots + length, lanes), float32), np.zeros((slots, lanes), float32)
    delivery = np.empty(lanes, float32)
    for lane in range(lanes):
        delivery[lane] = deliveries[batch[lane]]
        for task in range(first[batch[lane]], first[batch[lane] + 1]):
            mass[slots + ages[task], lane] += 1

    # Tasks that wait keep their cell, so one that all have left stays empty.
    emptied = np.zeros(len(mass), np.bool_)
    for slot in range(slots):
        base, now = slots - slot, uint64(slot)
        for age in range(occupied):
            at, cell = uint64(age), uint64(base + age)
            if emptied[cell]:
                continue
            held = False
            for lane in range(uint64(lanes)):
                leaving = mass[cell, lane] * send[now, at, lane]
                left = mass[cell, lane] - delivery[lane] * leaving
                sent[now, lane] += leaving
                mass[cell, lane] = left if left > _NO_MASS else float32(0)
                held |= left > _NO_MASS
            emptied[cell] = not held
        for lane in range(uint64(lanes)):
            mass[uint64(base - 1), lane] = delivery[lane] * sent[now, lane]
        if occupied == length:
            emptied[base + length - 2] = False
            for lane in range(uint64(lanes)):
                mass[uint64(base + length - 2), lane] += mass[uint64(base + length - 1), lane]
        else:
            occupied += 1
    for lane in range(uint64(lanes)):
        row, width = uint64(rows[batch[lane]] - offset), widths[batch[lane]]
        for column in range(uint64(slots)):
            use[0, column] += width * sent[column, lane]
            use[row, column] += sent[column, lane]


@kernel
def run_job(
    relaxation: Relaxation,
    job: Ints,
    prices: Floats,
    smoothing: float,
    value: NDArray[np.floating[Any]],
    send: NDArray[np.float32],
    edges: Floats,
    offset: int,
    use: Floats,
) -> float:
    """Run `backward` for each batch of `job`, and `forward` unless `use` is empty.

    A batch is over so soon that threads which returned to Python after each would wait on its lock.
    """
    total, lanes = 0.0, value.shape[1]
    for first in range(0, len(job), lanes):
        batch = job[first : first + lanes]
        total += backward(relaxation, batch, prices, smoothing, value, send, edges)
        if len(use):
            forward(relaxation, batch, send, offset, use)
    return total


@kernel
def _walk(
    lines: Floats,
    begins: Floats,
    delivery: Floats,
    discount: float,
    smoothing: float,
    value: Floats,
) -> None:
    """Take each lane's `value` through `lines` (steps, 3, lanes), from the step where it begins."""
    for step in range(uint64(len(lines))):
        for lane in range(uint64(len(value))):
            known, fresh, price = value[lane], lines[step, 0, lane], lines[step, 1, lane]
            choice = choose(discount * known, discount * fresh, delivery[lane], price, smoothing)[1]
            begun = min(max(step + 1.0 - begins[lane], 0.0), 1.0)  # a branch would not vectorise
            value[lane] = begun * (lines[step, 2, lane] + choice) + (1 - begun) * known


@kernel
def benefits(
    relaxation: Relaxation,
    prices: Floats,
    smoothing: float,
    edges: Floats,
    slot: int,
    classes: Ints,
    ages: Ints,
) -> Floats:
    """Return the gain before prices in `slot`, for tasks of these classes at reachable ages.

    Each task takes a lane, and follows the one line of states that it passes through while it
    waits. No table of tasks × slots × ages is ever stored.
    """
    curves, kinds, rows, widths, deliveries, lengths, _, _, _, discount, slots = relaxation
    benefit, longest = np.empty(len(ages)), min(curves.shape[1], slots - slot)
    value, begins, delivery = np.zeros(_TASKS), np.zeros(_TASKS), np.zeros(_TASKS)
    lines = np.zeros((longest, 3, _TASKS))
    for first in range(0, len(ages), _TASKS):
        lanes, earliest = min(_TASKS, len(ages) - first), longest
        for lane in range(uint64(lanes)):
            index, age = uint64(classes[uint64(first) + lane]), ages[uint64(first) + lane]
            kind, row, width = uint64(kinds[index]), uint64(rows[index]), widths[index]
            to_oldest = max(lengths[index] - 1 - age, 1)
            steps, delivery[lane] = min(to_oldest, slots - slot), deliveries[index]
            begins[lane], earliest = longest + 1 - steps, min(earliest, longest + 1 - steps)
            if steps == to_oldest:
                value[lane] = edges[index, slot + to_oldest - 1, 1]
            else:
                value[lane] = curves[kind, age + steps]
            for step in range(1, steps):
                at, column = uint64(longest - step), uint64(min(slot + step, prices.shape[1] - 1))
                lines[at, 0, lane] = edges[index, uint64(slot + step), 0]
                lines[at, 1, lane] = prices[row, column] + width * prices[0, column]
                lines[at, 2, lane] = curves[kind, uint64(age + step)]
        for lane in range(lanes):
            begins[lane] -= earliest
        _walk(lines[earliest:], begins, delivery, discount, smoothing, value)
        for lane in range(lanes):
            saved = value[lane] - edges[classes[first + lane], slot, 0]
            benefit[first + lane] = discount * delivery[lane] * saved
    return benefit


def _batch_size(relaxation: Relaxation) -> int:
    return min(_BATCH, _MOST_SHARES // (relaxation.slots * relaxation.costs.shape[1]))


def many_classes(relaxation: Relaxation) -> bool:
    """Say whether there are enough classes for batches to be faster."""
    return len(relaxation.kind) >= _MANY_CLASSES and _batch_size(relaxation) >= _LEAST_BATCH


class Batches:
    """Evaluates the dual. If `rough`, it uses single precision, which is twice as fast."""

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
            value = self._run(job, prices, smoothing, offset, _NO_USE if slope is None else use)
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
        in_threads(lambda job: self._run(job, prices, smoothing, 0, _NO_USE, edges), self.jobs)

    def _run(
        self,
        job: Ints,
        prices: Floats,
        smoothing: float,
        offset: int,
        use: Floats,
        edges: Floats = _NO_EDGES,
    ) -> float:
        relaxation, ages = self.relaxation, self.relaxation.costs.shape[1]
        send = np.empty((relaxation.slots, ages, self.lanes), np.float32)
        room = np.empty((relaxation.slots + ages, self.lanes), self.real)
        return run_job(relaxation, job, prices, smoothing, room, send, edges, offset, use)


def many_benefits(
    relaxation: Relaxation,
    prices: Floats,
    smoothing: float,
    edges: Floats,
    slot: int,
    classes: Ints,
    ages: Ints,
) -> Floats:
    """Compute `benefits`, in threads if there are many tasks."""

    def run(first: int) -> Floats:
        part = slice(first, first + _TASKS_PER_JOB)
        return benefits(relaxation, prices, smoothing, edges, slot, classes[part], ages[part])

    if len(ages) <= _TASKS_PER_JOB:
        return run(0)
    return np.concatenate(in_threads(run, range(0, len(ages), _TASKS_PER_JOB)))
