"""The optimal policy with modes, by dynamic programming over every state that can be reached.

A move is a state with a decision that fits, and it has an outcome for each set of updates that may
be lost. A state's code is a number whose digits are its tasks' ages, modes and slots left.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.compiled import Floats, Ints
from scheduler.modes.prices import ModeMarket
from scheduler.simulation.runs import NONE, Rule, State

_MOST_PRODUCT = 10**7  # of the tasks' modes × ages. Past it, listing the states would only fail
_LISTING_WORK = 40  # for each task of a move
_LEVEL_WORK = 300_000
_SWEEP_WORK = 50_000
_MOST_CHOICES = 100_000_000  # states × horizon
_DAMPING = 0.7
_TOLERANCE, _CONVERGED = 1e-9, 1e-6
_LATENESS = 1e5  # makes a late slot outweigh any error


class TooLarge(Exception):
    """The states or moves are past a limit, or listing them has used up the work."""


class Graph:
    """The reachable states and their moves. Making it raises `TooLarge` past the limits."""

    def __init__(self, market: ModeMarket, work: float) -> None:
        model = self.model = market.model
        ages, modes = market.ages[model.kind], model.modes[model.kind]
        self._ages, self._longest = ages, model.slots[model.kind].max(axis=1)
        self._bases = np.concatenate([ages, modes, modes + 1, self._longest])  # of a code's digits
        self._depth = math.inf if model.problem.average else model.horizon
        reached = np.minimum(ages, self._depth) * modes
        if np.log2(self._bases).sum() >= 62 or np.log(reached).sum() > math.log(_MOST_PRODUCT):
            raise TooLarge
        self._units = np.cumprod(self._bases) // self._bases
        self._explore(work)

    def code(self, state: State) -> Ints:
        ages = np.minimum(state.ages, self._ages) - 1
        digits = np.concatenate([ages, state.held, state.sending + 1, state.left], axis=-1)
        return (digits * self._units).sum(axis=-1)

    def as_stated(self, state: State) -> bool:
        """Say whether a real link has left the channels and the updates as the problem states."""
        free = self.model.room(state._replace(channels=None))[0, 0]
        return state.channels in (None, free) and bool((state.left < self._longest).all())

    def _state(self, codes: Ints) -> State:
        ages, held, sending, left = np.split(codes[:, None] // self._units % self._bases, 4, axis=1)
        return State(ages + 1, held, sending - 1, left)

    def _decisions(self, state: State) -> tuple[Ints, Ints]:
        """Return each move's row in this batch of states and its decision, sorted by row."""
        model, shapes = self.model, self.model.shapes
        # States with the same updates under way have the same decisions.
        phases = self.code(state._replace(ages=0 * state.ages + 1, held=0 * state.held))
        known, first, phase = np.unique(phases, return_index=True, return_inverse=True)
        for code, at in zip(known.tolist(), first, strict=True):
            if code not in self._listed:
                one = state.rows(at)
                rooms, started = model.room(one)[None], np.full((1, model.tasks), NONE)
                for task in np.flatnonzero(one.left == 0):
                    modes = np.append(NONE, np.flatnonzero(model.delivery[shapes.kind[task]]))
                    use = np.zeros((len(modes), *rooms.shape[1:]), np.int64)
                    use[1:, [0, shapes.row[task]]] = shapes.use[shapes.kind[task], modes[1:]]
                    rooms = rooms[:, None] - use
                    old, new = np.nonzero(rooms.min(axis=(2, 3)) >= 0)
                    rooms, started = rooms[old, new], started[old]
                    started[:, task] = modes[new]
                    self._work -= rooms.size + _LEVEL_WORK / 4
                    if self._work < 0 or rooms.size > limits.MAX_JOINT_MOVES // len(modes):
                        raise TooLarge
                self._listed[code] = started.astype(np.int8)
        tables = [self._listed[code] for code in known.tolist()]
        sizes = np.array([len(table) for table in tables])
        counts = sizes[phase]
        if counts.sum() > limits.MAX_JOINT_MOVES // 4:
            raise TooLarge
        place = np.repeat(np.arange(len(phase)), counts)
        offsets = (np.cumsum(sizes) - sizes)[phase] - (np.cumsum(counts) - counts)
        return place, np.vstack(tables)[np.arange(len(place)) + offsets[place]]

    def _explore(self, work: float) -> None:
        """List the states breadth first."""
        model, kind, self._work = self.model, self.model.kind, work
        self._listed: dict[int, Ints] = {}
        frontier = self.code(model.start)[None]
        levels: list[tuple[NDArray[Any], ...]] = []
        seen, total = set(frontier.tolist()), 0
        while len(frontier):
            if len(levels) + 1 == self._depth:  # only the last slot meets these, so they stay put
                ones, idle = 0 * frontier + 1, np.full((len(frontier), model.tasks), NONE, np.int8)
                levels.append((frontier, ones, idle, ones, frontier, 1.0 * ones))
                break
            state = self._state(frontier)
            place, started = self._decisions(state)
            begun = model.begin(state.rows(place), started)
            arrives = np.where(begun.left == 1, model.delivery[kind, begun.sending], 1.0)
            total += int((2 ** (arrives < 1).sum(axis=1)).sum())
            self._work -= _LEVEL_WORK + _LISTING_WORK * arrives.size
            if total > limits.MAX_JOINT_MOVES or self._work < 0:
                raise TooLarge
            move, chance, draws = np.arange(len(place)), np.ones(len(place)), 0 * arrives
            for task in range(model.tasks):
                share = arrives[move, task]
                old, lost = np.nonzero(np.column_stack([share > 0, share < 1]))
                move, draws = move[old], draws[old]
                chance, draws[:, task] = chance[old] * abs(lost - share[old]), lost
            after = self.code(model.advance(begun.rows(move), draws))
            levels.append((frontier, np.bincount(place), started, np.bincount(move), after, chance))
            frontier = np.array(sorted(set(np.unique(after).tolist()) - seen), np.int64)
            seen.update(frontier.tolist())
        codes, self.moves, self.started, outcomes, after, self.chance = (
            np.concatenate(part) for part in zip(*levels, strict=True)
        )
        self.order = np.argsort(codes)
        self.codes, self.states = codes[self.order], self._state(codes)
        self.after = self.order[self.codes.searchsorted(after)]
        self._first_move = np.cumsum(self.moves) - self.moves
        self._first_outcome = np.cumsum(outcomes) - outcomes

    def expected(self, values: Floats) -> Floats:
        """Return the expected value of the next state, for each move."""
        if len(self.after) == len(self.started):
            return values[self.after]
        return np.add.reduceat(self.chance * values[self.after], self._first_outcome)

    def least(self, options: Floats) -> Floats:
        return np.minimum.reduceat(options, self._first_move)

    def best_moves(self, options: Floats) -> Ints:
        best = np.flatnonzero(options == np.repeat(self.least(options), self.moves))
        return best[best.searchsorted(self._first_move)].astype(np.int32)


@dataclass
class ModeOptimum:
    """A rule that looks its decisions up. No policy's dual value is below `low`.

    cost: the rule's own value, if it is known to be the least that keeps the promises best.
    fallback: decides in a state that is not listed, which only a deployment can meet.
    """

    graph: Graph
    choices: list[Ints]
    low: float
    cost: float | None
    fallback: Rule[State] | None = None

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints:
        graph, code = self.graph, self.graph.code(state)
        at = min(int(graph.codes.searchsorted(code)), len(graph.codes) - 1)
        if self.fallback and (graph.codes[at] != code or not graph.as_stated(state)):
            return self.fallback.decide(slot, state, chance)
        choices = self.choices[min(slot, len(self.choices) - 1)]
        return graph.started[choices[graph.order[at]]].astype(np.int64)


def optimum(market: ModeMarket, work: float, endless: bool) -> ModeOptimum | None:
    """Find the optimal rule, or None past the limits. `market` must include the promises."""
    try:
        graph, model = Graph(market, work), market.model
    except TooLarge:
        return None
    ages, held, kind = graph.states.ages, graph.states.held, model.kind
    costs = (model.cost(ages, held) - market.floor[kind]).sum(axis=1) / market.scale
    late = _LATENESS * model.late(ages).sum(axis=1)
    sweeps = int(work / (2 * len(graph.after) + _SWEEP_WORK))
    if endless:
        low, high, choices = _settle(graph, costs, sweeps)
        cost = high if high - low <= _CONVERGED * high + 1e-13 else None
        if late.any():
            cost, choices = None, _settle(graph, costs + late, sweeps)[2]
        return ModeOptimum(graph, [choices], low, cost)
    if sweeps < model.horizon or len(costs) * model.horizon > _MOST_CHOICES:
        return None
    discount, plan = model.problem.discount or 1.0, []
    least = penalised = cost_to_go = np.zeros(len(costs))
    for _ in range(model.horizon):
        options = graph.expected(penalised)
        plan.append(graph.best_moves(options))
        penalised = costs + late + discount * options[plan[-1]]
        if late.any():
            least = costs + discount * graph.least(graph.expected(least))
            cost_to_go = costs + discount * graph.expected(cost_to_go)[plan[-1]]
        else:
            least = cost_to_go = penalised
    return ModeOptimum(graph, plan[::-1], float(least[0]), float(cost_to_go[0]))


def _settle(graph: Graph, costs: Floats, sweeps: int) -> tuple[float, float, Ints]:
    """Run relative value iteration. Returns a low and a high mean cost, and the choices.

    Both the least mean cost and that of the choices lie from low to high.
    """
    values = np.zeros(len(costs))
    for _ in range(max(sweeps, 1)):
        options = graph.expected(values)
        rise = costs + graph.least(options) - values
        low, high, error = rise.min(), rise.max(), 8 * np.finfo(float).eps * np.ptp(values)
        if high - low <= max(_TOLERANCE * high, 2 * error):
            break
        values += _DAMPING * (rise - rise[0])
    return float(low - error), float(high), graph.best_moves(options)
