"""Plan reliable links by negotiation: an augmented Lagrangian, minimised one task at a time.

Each task in turn replans all its updates by its own dynamic program. It pays the prices, and a
toll that rises with what the others already use. Prices then rise where a budget is broken, and the
toll steepens until the plan fits. Rounds without prices, which forbid what does not fit, then fill
its gaps. The toll eases, and the search goes on. For the average cost the slots form a ring.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Floats, Ints, helper, kernel
from scheduler.model.modes import Shapes
from scheduler.modes.dual import BLOCKED, Programs, backward, options_at
from scheduler.modes.prices import ModePrices, OverSlots
from scheduler.one_slot.bounds.prices import EXACT
from scheduler.simulation.runs import NONE, History

Plan = NDArray[np.int8]  # (tasks, slots): the mode that starts
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 600
_TOLLS = 0.05, 30.0  # the lowest and the highest, as shares of an update's worth
_EASING = 10.0
_STEP = 0.3
_FILLING_ROUNDS = 2


def negotiate(prices: ModePrices, known: History, slots: int, work: float) -> Iterator[Plan]:
    """Yield plans (slots, tasks) that fit the budgets. The run `known` sets the tolls' scale."""
    market, model = prices.market, prices.market.model
    shapes, ring = model.shapes, not isinstance(prices, OverSlots)
    programs = prices.programs if isinstance(prices, OverSlots) else market.programs(1.0)
    per_slot = model.modes * ((model.modes + 1) * (market.ages + 10) // 4 + 2 * model.longest)
    rounds = min(int(work / (slots * per_slot[shapes.kind].sum())), _MOST_ROUNDS)
    if rounds < _LEAST_ROUNDS:
        return
    columns = prices.column if isinstance(prices, OverSlots) else np.zeros(slots, np.int64)
    table = prices.table[market.row].take(columns, axis=1)
    excess = (model.cost(known.ages, known.held) - market.floor[shapes.kind]) / market.scale
    worth = excess.sum() / max((known.started != NONE).sum(), 1) or market.typical
    widths = np.maximum(shapes.use.max(axis=3)[shapes.kind].mean(axis=(0, 1)), 1)
    unit = worth / (market.usual_area[market.row] * widths[np.sign(market.row)])

    chance = np.random.default_rng(0)
    plan, load = np.full((model.tasks, slots), NONE, np.int8), np.zeros(table.shape, np.int64)
    first = np.minimum(model.start.ages, market.ages[shapes.kind]) - 1

    def replan(plan: Plan, load: Ints, table: Floats, toll: Floats, strict: bool) -> None:
        turns = chance.permutation(model.tasks), chance.integers(slots, size=model.tasks)
        _replan(programs, shapes, first, *turns, ring, strict, table, toll, load, plan)

    steepness, growth = _TOLLS[0], (_TOLLS[1] / _TOLLS[0]) ** (1 / rounds)
    for left in reversed(range(rounds)):
        toll, steepness = steepness * unit, steepness * growth
        replan(plan, load, table, toll, False)
        over = load - market.budget[:, None]
        table = np.maximum(table + _STEP * toll[:, None] * over, 0)
        if over.max() <= 0 or steepness > _TOLLS[1] or not left:
            fitted, used = plan.copy(), load.copy()
            for _ in range(_FILLING_ROUNDS):
                replan(fitted, used, 0 * table, toll, True)
            yield np.ascontiguousarray(fitted.T)
            steepness = max(min(steepness, _TOLLS[1]) / _EASING, _TOLLS[0])
            if toll[0] <= _TOLLS[0] * unit[0] * growth:  # it fitted with no toll to speak of
                return


@helper
def _occupy(shapes: Shapes, task: int, plan: Plan, sign: np.int64, load: Ints) -> None:
    kind, end = shapes.kind[task], plan.shape[1]
    for slot in range(end):
        mode = plan[task, slot]
        for step in range(shapes.slots[kind, mode] if mode != NONE else 0):
            load[0, (slot + step) % end] += sign * shapes.use[kind, mode, 0, step]
            load[shapes.row[task], (slot + step) % end] += sign * shapes.use[kind, mode, 1, step]


@kernel
def _replan(
    programs: Programs,
    shapes: Shapes,
    first_ages: Ints,
    order: Ints,
    cuts: Ints,
    ring: bool,
    strict: bool,
    prices: Floats,
    toll: Floats,
    load: Ints,
    plan: Plan,
) -> None:
    """Replan each task once. A ring is cut at an update that stays, leaving a finite program."""
    costs, during, slots, delivery, modes, ages, discount = programs
    period, most = plan.shape[1], costs.shape[1]
    values, options = np.zeros((period + 1, most, costs.shape[2])), np.zeros(most + 1)
    charges, offers = np.zeros((period, most)), np.zeros((period, most))
    for task in order:
        kind = shapes.kind[task]
        count, last = modes[kind], ages[kind] - 1
        _occupy(shapes, task, plan, np.int64(-1), load)
        for mode in range(count):
            for slot in range(period):
                fits = delivery[kind, mode] > 0 and (ring or slot + slots[kind, mode] < period)
                charges[slot, mode] = 0.0 if fits else BLOCKED
            for side in range(2):
                row = shapes.row[task] * side
                steep, before = toll[row], -1
                for step in range(slots[kind, mode]):
                    amount, weight = shapes.use[kind, mode, side, step], discount**step
                    if amount == 0:
                        continue
                    for slot in range(period if amount != before else 0):
                        over = load[row, slot] - shapes.budget[row]
                        low = prices[row, slot] + steep * over
                        high, low = max(low + steep * amount, 0.0), max(low, 0.0)
                        paid = (high + low) / 2 * min((high - low) / steep, amount)
                        if strict:
                            paid = BLOCKED if over + amount > 0 else prices[row, slot] * amount
                        offers[slot, 0] = paid
                    before = amount
                    for slot in range(period):
                        paid = offers[slot + step - period * (slot + step >= period), 0]
                        charges[slot, mode] += paid if paid >= BLOCKED else weight * paid

        cut, updates = NONE, 0
        for step in range(period if ring else 0):
            slot = (cuts[task] + step) % period
            if plan[task, slot] != NONE and charges[slot, plan[task, slot]] < BLOCKED:
                cut, updates = slot, updates + 1
        kept = plan[task, cut] if updates > 1 else NONE
        lowest = period * costs[kind, 0, last] if ring else BLOCKED
        plan[task, :] = NONE
        for anchor in range(count if ring else 1):
            begin, end, held, age, paid = 0, period, anchor, first_ages[task], 0.0
            if ring:
                if kept == NONE:
                    cut = cuts[task]
                    for slot in range(period):
                        cut = slot if charges[slot, anchor] < charges[cut, anchor] else cut
                length, paid = slots[kind, anchor], charges[cut, anchor]
                if paid >= BLOCKED or (kept != NONE and anchor != kept):
                    continue
                begin, end, held, age = cut + length, period - length, anchor, min(length - 1, last)
                for mode in range(count):
                    for older in range(last + 1):
                        values[end, mode, older] = during[kind, anchor, mode, older]
            for slot in range(end):
                for mode in range(count):
                    offers[slot, mode] = charges[(begin + slot) % period, mode]
            backward(programs, kind, end, EXACT, offers, values)
            if paid + values[0, held, age] >= lowest:
                continue
            lowest, slot = paid + values[0, held, age], 0
            plan[task, :] = NONE
            if ring:
                plan[task, cut] = anchor
            while slot < end:
                options_at(programs, kind, slot, held, age, offers, values, options)
                best = count
                for mode in range(count):
                    best = mode if options[mode] < options[best] else best
                if best == count:
                    slot, age = slot + 1, min(age + 1, last)
                else:
                    plan[task, (begin + slot) % period] = best
                    held, age = best, min(slots[kind, best] - 1, last)
                    slot += slots[kind, best]
        _occupy(shapes, task, plan, np.int64(1), load)
