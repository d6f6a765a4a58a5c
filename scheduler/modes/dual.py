"""The dual with modes: at given prices, a dynamic program for each class of tasks.

It runs over the slots in which a task is free. The state is the mode h that it holds and its age a:

    V_t(h, a) = min(c(h, a) + γ·V_{t+1}(h, a + 1), and for each mode m of s slots and delivery q,
        c(h, a .. a + s − 1) + charge_t(m) + γ^s·(q·V_{t+s}(m, s) + (1 − q)·V_{t+s}(h, a + s)))

The charge is the price of all that the update occupies. As in the one-slot dual, a minimum is
smoothed by taking an option with probability clip(1/2 + its gain/2τ, 0, 1), here mode after mode.
Ages index the tables, so they count from 0.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from scheduler.compiled import Floats, Ints, helper, inner, kernel

BLOCKED = 1e200  # a charge from which a mode is not offered
_NEGLIGIBLE = 1e-10  # a share of the tasks in a state
_NEWTON_STEPS = 60
_ROUNDING = 1e-15


class Programs(NamedTuple):
    """Each array has a row for each kind of task."""

    costs: Floats  # (kinds, held mode, age)
    during: Floats  # (kinds, mode, held mode, age): the cost of the slots that an update takes
    slots: Ints  # this and the next have a column for each mode
    delivery: Floats
    modes: Ints
    ages: Ints  # the last of these stands for all later ones
    discount: float


@helper
def _least(known: float, option: float, smoothing: float) -> float:
    near = max(smoothing - abs(known - option), 0.0)
    return min(known, option) - near * near * (0.25 / smoothing)


@inner
def _choose(options: Floats, modes: int, smoothing: float, shares: Floats) -> float:
    """Return the smoothed least of the modes and of waiting (the last), and fill in `shares`."""
    value, rest = options[modes], 1.0
    for mode in range(modes):
        shares[mode] = min(max(0.5 + (value - options[mode]) * (0.5 / smoothing), 0.0), 1.0)
        value = _least(value, options[mode], smoothing)
    for mode in range(modes - 1, -1, -1):
        shares[mode], rest = rest * shares[mode], rest * (1 - shares[mode])
    shares[modes] = rest
    return value


@helper
def backward(
    programs: Programs, kind: int, end: int, smoothing: float, offers: Floats, values: Floats
) -> None:
    """Fill `values` (slots, held mode, age) back from its row `end`.

    `offers` (slots, modes) holds the charges, and gains the value of each update's arrival.
    """
    costs, during, slots, delivery, modes, ages, discount = programs
    last = ages[kind] - 1
    row = np.empty(last + 1)
    for slot in range(end - 1, -1, -1):
        for mode in range(modes[kind]):
            length = slots[kind, mode]
            if slot + length > end or delivery[kind, mode] == 0:
                offers[slot, mode] = BLOCKED
            else:
                fresh = values[slot + length, mode, min(length - 1, last)]
                offers[slot, mode] += discount**length * delivery[kind, mode] * fresh
        for held in range(modes[kind]):
            for age in range(last):
                at = uint64(age)
                row[at] = costs[kind, held, at] + discount * values[slot + 1, held, uint64(age + 1)]
            row[last] = costs[kind, held, last] + discount * values[slot + 1, held, last]
            for mode in range(modes[kind]):
                length, offer = slots[kind, mode], offers[slot, mode]
                if offer >= BLOCKED:
                    continue
                lost = discount**length * (1 - delivery[kind, mode])
                edge = max(last - length, 0) if lost > 0 else 0
                for age in range(edge):
                    at, later = uint64(age), values[slot + length, held, uint64(age + length)]
                    option = during[kind, mode, held, at] + offer + lost * later
                    row[at] = _least(row[at], option, smoothing)
                offer += lost * values[slot + length, held, last]
                for age in range(edge, last + 1):
                    at = uint64(age)
                    row[at] = _least(row[at], during[kind, mode, held, at] + offer, smoothing)
            for age in range(last + 1):
                values[slot, held, uint64(age)] = row[uint64(age)]


@inner
def options_at(
    programs: Programs,
    kind: int,
    slot: int,
    held: int,
    age: int,
    offers: Floats,
    values: Floats,
    options: Floats,
) -> None:
    """Fill `options` with the values among which `backward` chose in one state."""
    costs, during, slots, delivery, modes, ages, discount = programs
    last = ages[kind] - 1
    for mode in range(modes[kind]):
        length, options[mode] = slots[kind, mode], offers[slot, mode]
        if options[mode] < BLOCKED:
            later = values[slot + length, held, min(age + length, last)]
            lost = discount**length * (1 - delivery[kind, mode])
            options[mode] += during[kind, mode, held, age] + lost * later
    waited = values[slot + 1, held, min(age + 1, last)]
    options[modes[kind]] = costs[kind, held, age] + discount * waited


@kernel
def over_slots(
    programs: Programs,
    kinds: Ints,
    entries: Ints,
    weights: Floats,
    smoothing: float,
    offers: Floats,
    oldest: Floats,
    starts: Floats,
) -> float:
    """Sum the values at `entries`, which are rows of (class, slot, held mode, age) by class.

    The last three arrays have shape (classes, slots, modes). `offers` is as for `backward`.
    `oldest` receives the values at the last age, and `starts` the discounted number of updates.
    """
    _, _, slots, delivery, modes, ages, discount = programs
    end, most, total, entry = offers.shape[1], offers.shape[2], 0.0, 0
    values = np.zeros((end + 1, most, programs.costs.shape[2]))
    mass, options, shares = np.zeros(values.shape), np.zeros(most + 1), np.zeros(most + 1)
    for index in range(len(kinds)):
        kind, offered = kinds[index], offers[index]
        count, last = modes[kind], ages[kind] - 1
        backward(programs, kind, end, smoothing, offered, values)
        while entry < len(entries) and entries[entry, 0] == entries[0, 0] + index:
            slot, held, age = entries[entry, 1], entries[entry, 2], entries[entry, 3]
            total += weights[entry] * values[slot, held, age]
            mass[slot, held, age] += weights[entry]
            entry += 1
        for slot in range(end):
            negligible = _NEGLIGIBLE * discount**slot
            for held in range(count):
                oldest[index, slot, held] = values[slot, held, last]
                for age in range(last + 1):
                    here, mass[slot, held, uint64(age)] = mass[slot, held, uint64(age)], 0.0
                    if here <= negligible:
                        continue
                    options_at(programs, kind, slot, held, age, offered, values, options)
                    _choose(options, count, smoothing, shares)
                    mass[slot + 1, held, min(age + 1, last)] += discount * here * shares[count]
                    for mode in range(count):
                        if shares[mode] > 0:
                            length, arrives = slots[kind, mode], delivery[kind, mode]
                            starts[index, slot, mode] += here * shares[mode]
                            moved, then = here * shares[mode] * discount**length, slot + length
                            mass[then, mode, min(length - 1, last)] += moved * arrives
                            mass[then, held, min(age + length, last)] += moved * (1 - arrives)
    return total


@kernel
def gains_in_slot(
    programs: Programs,
    kinds: Ints,
    states: Ints,
    slot: int,
    smoothing: float,
    offers: Floats,
    oldest: Floats,
    gains: Floats,
) -> None:
    """Fill `gains` with what each mode saves over waiting, for rows of (class, held mode, age).

    A task that hears nothing moves along one diagonal of its values, so only that is rebuilt.
    """
    costs, during, slots, delivery, modes, ages, discount = programs
    end, line = offers.shape[1], np.zeros(costs.shape[2] + 1)
    for task in range(len(states)):
        index, held, first = states[task, 0], states[task, 1], states[task, 2]
        kind = kinds[index]
        last = ages[kind] - 1
        steps = min(max(last - first, 1), end - slot)
        for step in range(steps - 1, -1, -1):
            now, age, waited, value = slot + step, first + step, 0.0, 0.0
            for mode in range(-1, modes[kind]):
                length = slots[kind, mode] if mode >= 0 else 1
                later = oldest[index, now + length, held] if now + length < end else 0.0
                later = discount**length * (line[step + length] if step + length < steps else later)
                if mode < 0:
                    waited = value = costs[kind, held, age] + later
                else:
                    option = offers[index, now, mode] + during[kind, mode, held, age]
                    option += (1 - delivery[kind, mode]) * later
                    value, gains[task, mode] = _least(value, option, smoothing), waited - option
            line[step] = value


@helper
def _solve(system: Floats, size: int) -> None:
    """Solve in place by Gauss-Jordan elimination. The diagonal dominates, so no row is swapped."""
    for pivot in range(size):
        for row in range(size):
            factor = (system[row, pivot] - (row == pivot)) / system[pivot, pivot]
            for column in range(system.shape[1]):
                system[row, column] -= factor * system[pivot, column]


@kernel
def for_ever(
    programs: Programs,
    kinds: Ints,
    charges: Floats,
    smoothing: float,
    fresh: Floats,
    rates: Floats,
    gains: Floats,
    means: Floats,
) -> None:
    """Solve the programs at prices that never change, with a discount too slight to matter.

    Every policy passes through the states in which an update has just arrived, so Newton's method
    on their values, `fresh` (classes, modes), is policy iteration. `rates` receives the updates per
    slot, and `gains` has shape (classes, held mode, age, mode). `means` receives each class's mean
    cost, and the least that any option adds to the values per slot. No policy's mean is below that,
    whether or not the values have settled.
    """
    costs, during, slots, delivery, modes, ages, discount = programs
    most, longest = costs.shape[1], costs.shape[2]
    values, mass, shares = np.zeros(longest), np.zeros(longest), np.zeros((longest, most + 1))
    options, fixed, lost = np.zeros(most + 1), np.zeros(most + 1), np.zeros(most + 1)
    decay, steps = np.zeros(most + 1), np.zeros(most + 1, np.int64)
    for index in range(len(kinds)):
        kind = kinds[index]
        count, last = modes[kind], ages[kind] - 1
        for mode in range(count + 1):  # waiting is an update of one slot that never arrives
            steps[mode] = slots[kind, mode] if mode < count else 1
            decay[mode] = discount ** steps[mode]
            lost[mode] = decay[mode] * (1 - delivery[kind, mode] if mode < count else 1.0)
        for _ in range(_NEWTON_STEPS):
            system, lowest, settled = np.zeros((count, 2 * count + 1)), BLOCKED, True
            for held in range(count):
                for age in range(last, -1, -1):
                    fixed[count] = discount * costs[kind, held, age]
                    for mode in range(count):
                        paid = during[kind, mode, held, age] + charges[index, mode]
                        paid += delivery[kind, mode] * fresh[index, mode]
                        fixed[mode] = decay[mode] * paid if delivery[kind, mode] > 0 else BLOCKED
                    if age == last:  # which leads back to itself
                        values[last] = BLOCKED
                        for mode in range(count + 1):
                            values[last] = min(values[last], fixed[mode] / (1 - lost[mode]))
                    for _ in range(_NEWTON_STEPS):
                        for mode in range(count + 1):
                            later = values[min(age + steps[mode], last)]
                            options[mode] = fixed[mode] + lost[mode] * later
                        value = _choose(options, count, smoothing, shares[age])
                        if age < last:
                            values[age] = value
                            break
                        leaves = 0.0
                        for mode in range(count + 1):
                            leaves += shares[age, mode] * (1 - lost[mode])
                        for mode in range(count + 1):
                            shares[age, mode] /= leaves
                        if values[last] - value <= _ROUNDING * abs(value):
                            break
                        values[last] += (value - values[last]) / leaves
                    for mode in range(count + 1):
                        if mode < count:
                            gains[index, held, age, mode] = options[count] - options[mode]
                        if held == 0 or delivery[kind, held] > 0:
                            added = options[mode] / decay[mode] * (1 - _ROUNDING) - values[age]
                            lowest = min(lowest, added / steps[mode])
                    mass[age] = 0.0

                first = min(steps[held] - 1, last)
                mass[first], system[held, held] = 1.0, 1.0
                for age in range(first, last + 1):
                    for mode in range(count + 1):
                        moved = mass[age] * shares[age, mode]
                        if age < last and moved > _NEGLIGIBLE**2:
                            mass[min(age + steps[mode], last)] += moved * lost[mode]
                        if mode < count:
                            system[held, mode] -= moved * decay[mode] * delivery[kind, mode]
                            system[held, count + 1 + mode] += moved * decay[mode]
                system[held, count] = values[first] - fresh[index, held]
                settled &= abs(system[held, count]) <= (last + 10) * _ROUNDING * abs(values[first])
            _solve(system, count)
            for mode in range(count):
                fresh[index, mode] += system[mode, count]
                rates[index, mode] = (1 - discount) * system[0, count + 1 + mode]
            means[index, 0], means[index, 1] = (1 - discount) * fresh[index, 0], lowest
            if settled:
                break
