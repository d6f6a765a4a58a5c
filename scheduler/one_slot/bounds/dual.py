"""The Lagrangian dual: one dynamic program for each class of tasks.

With a price λ for its source's compute and μ for a channel, a task's value in slot t is

    V_t(δ) = w·p(δ) + γ·V_{t+1}(δ+1) − max(0, gain),
    gain   = γ·q·(V_{t+1}(δ+1) − V_{t+1}(1)) − λ_t − n·μ_t.

The dual, the sum of all V_0 less the discounted worth of the budgets, bounds every policy's cost
from below. Smoothing with τ > 0 sends with probability s = clip(1/2 + gain/2τ, 0, 1) and rewards
τ·s·(1 − s). The dual then stays concave, and its gradient is the expected use less the budget.

Prices have shape (rows, columns). Row 0 is μ and each other row is the λ of a group of sources.
Column t is slot t, in that slot's own units, and the last column holds for all later slots.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from scheduler.compiled import Floats, Ints, helper, kernel


class Relaxation(NamedTuple):
    """Tasks of one kind that pay the same prices form a class, which shares one program."""

    costs: Floats  # (kinds, ages)
    kind: Ints  # this and the next four have one entry for each class
    row: Ints
    width: Floats
    delivery: Floats
    length: Ints
    first: Ints  # class c holds ages[first[c]:first[c + 1]], in rising order
    ages: Ints
    budget: Floats  # (rows,)
    discount: float
    slots: int  # the decisions that matter: one fewer than the slots that are paid for


@helper
def choose(
    stay: float, fresh: float, delivery: float, price: float, smoothing: float
) -> tuple[float, float]:
    """Return the probability of sending, and the value of the choice."""
    gain = delivery * (stay - fresh) - price
    send = min(max(0.5 + gain * (0.5 / smoothing), 0.0), 1.0)
    arrive = send * delivery
    # A weighted mean, since stay − gain loses every digit when a curve is steep.
    return send, (1 - arrive) * stay + arrive * fresh + send * (price - smoothing * (1 - send))


@helper
def _backward(
    relaxation: Relaxation,
    index: int,
    prices: Floats,
    smoothing: float,
    value: Floats,
    send: Floats,
    edges: Floats,
) -> float:
    """Run backward induction for one class. Returns its tasks' value, without slot 0's cost.

    Age a of slot t lives at value[slots − t + a], so a task that waits keeps its cell and each
    slot is one vectorised pass in place. Unsigned indices spare the checks for negative ones.
    `edges[t]` receives V_{t+1} at the youngest and the oldest age.
    """
    costs, ages, slots = relaxation.costs, relaxation.ages, relaxation.slots
    kind, row, length = relaxation.kind[index], relaxation.row[index], relaxation.length[index]
    width, delivery = relaxation.width[index], relaxation.delivery[index]
    begin, end = relaxation.first[index], relaxation.first[index + 1]
    discount, eldest = relaxation.discount, ages[end - 1]
    for age in range(length):
        value[age] = costs[kind, age]
    for slot in range(slots - 1, -1, -1):
        column = min(slot, prices.shape[1] - 1)
        price = prices[row, column] + width * prices[0, column]
        base = slots - slot
        edges[slot, 0] = value[base - 1]
        edges[slot, 1] = value[base + length - 1] = value[base + length - 2]
        fresh = discount * value[base - 1]
        paid = 1.0 if slot else 0.0
        for age in range(min(length, eldest + slot + 1)):
            at, cell = uint64(age), uint64(base + age)
            share, choice = choose(discount * value[cell], fresh, delivery, price, smoothing)
            send[slot, at] = share
            value[cell] = paid * costs[kind, at] + choice
    total = 0.0
    for task in range(begin, end):
        total += value[slots + ages[task]]
    return total


@kernel
def dot(left: Floats, right: Floats, count: int) -> float:
    """Return the dot product of the first `count` entries, by four sums that run side by side."""
    first = second = third = fourth = 0.0
    for block in range(count // 4):
        at = uint64(4 * block)
        first += left[at] * right[at]
        second += left[at + uint64(1)] * right[at + uint64(1)]
        third += left[at + uint64(2)] * right[at + uint64(2)]
        fourth += left[at + uint64(3)] * right[at + uint64(3)]
    for rest in range(count - count % 4, count):
        first += left[rest] * right[rest]
    return (first + second) + (third + fourth)


@helper
def _forward(relaxation: Relaxation, index: int, send: Floats, mass: Floats, use: Floats) -> None:
    """Follow one class through its sending probabilities, adding to each row's use by slot."""
    ages, slots = relaxation.ages, relaxation.slots
    row, length = relaxation.row[index], relaxation.length[index]
    width, delivery = relaxation.width[index], relaxation.delivery[index]
    for cell in range(slots + length):
        mass[cell] = 0.0
    for task in range(relaxation.first[index], relaxation.first[index + 1]):
        mass[slots + ages[task]] += 1.0
    occupied = ages[relaxation.first[index + 1] - 1] + 1
    for slot in range(slots):
        base = slots - slot
        sent = dot(mass[base:], send[slot], occupied)
        for age in range(occupied):
            at = uint64(base + age)
            mass[at] -= delivery * (mass[at] * send[slot, uint64(age)])
        mass[base - 1] = delivery * sent
        if occupied == length:
            mass[base + length - 2] += mass[base + length - 1]
        else:
            occupied += 1
        while occupied > 1 and mass[base + occupied - 2] < 1e-14:
            occupied -= 1
        use[0, slot] += width * sent
        use[row, slot] += sent


@kernel
def evaluate(relaxation: Relaxation, prices: Floats, smoothing: float, slope: Floats) -> float:
    """Return the smoothed dual. `slope`, shaped like `prices`, receives its gradient."""
    slots, longest = relaxation.slots, relaxation.costs.shape[1]
    value, mass = np.zeros(slots + longest), np.zeros(slots + longest)
    send, edges = np.empty((slots, longest)), np.empty((slots, 2))
    use = np.zeros((len(prices), slots))
    total = 0.0
    for index in range(len(relaxation.kind)):
        total += _backward(relaxation, index, prices, smoothing, value, send, edges)
        _forward(relaxation, index, send, mass, use)
    for row in range(len(prices)):
        for column in range(prices.shape[1]):
            slope[row, column] = 0.0
        weight, worth = 1.0, 0.0
        for slot in range(slots):
            column = min(slot, prices.shape[1] - 1)
            slope[row, column] += weight * (use[row, slot] - relaxation.budget[row])
            worth += weight * prices[row, column]
            weight = weight * relaxation.discount if weight > 1e-200 else 0.0
        total -= worth * relaxation.budget[row]
    return total


@kernel
def edge_values(relaxation: Relaxation, prices: Floats, smoothing: float, edges: Floats) -> None:
    """Fill `edges` (classes, slots, 2), from which any other value can be rebuilt."""
    slots, longest = relaxation.slots, relaxation.costs.shape[1]
    value, send = np.zeros(slots + longest), np.empty((slots, longest))
    for index in range(len(relaxation.kind)):
        _backward(relaxation, index, prices, smoothing, value, send, edges[index])


@kernel
def fill_values(relaxation: Relaxation, prices: Floats, smoothing: float, values: Floats) -> None:
    """Fill `values` (slots + 1, classes, ages) with V_t at every age."""
    costs, discount, slots = relaxation.costs, relaxation.discount, relaxation.slots
    for index in range(len(relaxation.kind)):
        kind, row, length = relaxation.kind[index], relaxation.row[index], relaxation.length[index]
        width, delivery = relaxation.width[index], relaxation.delivery[index]
        for age in range(length):
            values[slots, index, age] = costs[kind, age]
        for slot in range(slots - 1, -1, -1):
            column = min(slot, prices.shape[1] - 1)
            price = prices[row, column] + width * prices[0, column]
            fresh = discount * values[slot + 1, index, 0]
            for age in range(length):
                stay = discount * values[slot + 1, index, min(age + 1, length - 1)]
                choice = choose(stay, fresh, delivery, price, smoothing)[1]
                values[slot, index, age] = costs[kind, age] + choice
