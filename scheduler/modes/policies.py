"""Each built-in policy's rule for a problem with modes, and the bound."""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from scheduler import limits
from scheduler.checks import at_most
from scheduler.model.modes import Model
from scheduler.model.problem import Problem
from scheduler.modes.exact import ModeOptimum, optimum
from scheduler.modes.planning import negotiate
from scheduler.modes.prices import ModeMarket, ModePrices, OverSlots, Stationary
from scheduler.modes.rules import FirstModes, MaxGain, Repriced, Tuning
from scheduler.one_slot.bounds.prices import lookahead
from scheduler.options import Options
from scheduler.policies.records import RECORDS
from scheduler.simulation.runs import Choice, Playback, Rule, State, play

logger = logging.getLogger(__name__)

_FOR_POLICY, _FOR_BOUND = 4e-4, 1e-5  # the share of the dual that smoothing may take
_TUNINGS = [Tuning(0, 0, reservations=0), Tuning(0, 0), Tuning(1, 0.6), Tuning(3, 0.2)]
_TRIAL_SLOTS = 2_000  # on lossy links, over all runs of one rule
_TRIAL_TASK_SLOTS = 80_000  # since few tasks make a noisier mean
_MOST_TRIALS = 10
_REPRICING = 15  # evaluations of the dual
_CALL_WORK = 200_000  # what an evaluation costs besides its states
_LAPS = 4  # of a planned cycle in a run, so that the run shows its exact mean
_PERIODS = (120, 60, 36, 24, 20, 12)
_CLOSE_ENOUGH = 1e-4
_SPACED_OUT = "mgf optimises its prices every %d slots to keep near work_limit"


class ModePolicies:
    """Makes the rules and the bound, and finds what they share only once.

    An `online` scheduler has no last slot, so it minimises the average cost.
    """

    def __init__(self, problem: Problem, options: Options, online: bool = False) -> None:
        if online:
            problem = replace(problem, discount=None, horizon=None, objective="average")
        self.model = self.dynamics = model = Model(problem, options.slots_of(problem))
        self.options, self.online = options, online
        self.market, self.average = ModeMarket(model, promises=True), model.problem.average
        self.tuning = Tuning(fills=options.fill_idle)
        if not self.average:
            (_, modes, ages), classes = model.errors.shape, len(self.market.kinds)
            offers = model.horizon * modes
            at_most("horizon × modes × ages", offers * ages, limits.MAX_SLOT_AGES)
            at_most("different tasks × horizon × modes", classes * offers, limits.MAX_SLOT_AGES)
            size = classes * modes * ages * offers
            at_most("different tasks × modes² × ages × horizon", size, limits.MAX_MODE_STATES)

    def _optimise(self, market: ModeMarket, slots: int = 0, flat: bool = False) -> ModePrices:
        model = self.model
        if discount := model.problem.discount:
            programs, slots = market.programs(discount), slots or model.horizon
            prices: ModePrices = OverSlots(market, programs, model.start, slots, flat)
        else:
            prices = Stationary(market)
        prices.sharpen(_FOR_POLICY, self.options.work)
        return prices

    @cached_property
    def _prices(self) -> ModePrices:
        return self._optimise(self.market)

    @cached_property
    def _optimum(self) -> ModeOptimum | None:
        return optimum(self.market, self.options.work, self.average)

    def bound(self, tight: bool) -> float:
        """Return the lower bound. It ignores promises, so it holds even if a policy breaks them."""
        exact = self._optimum if tight else None
        if exact and exact.cost is not None:
            return self.market.cost(exact.low)
        if self.model.promised.any():
            prices = self._optimise(ModeMarket(self.model, promises=False))
        else:
            prices = self._prices
        prices.sharpen(_FOR_BOUND, self.options.work / 2, stages=4)
        return self.market.cost(max(prices.dual, exact.low if exact else 0.0))

    def choose(self, policy: str, runs: int = 1) -> Choice:
        record = RECORDS[policy]
        if record.searches or record.planned:
            return self._search(record.searches)
        if not record.priced:
            return Choice(FirstModes(self.model, policy))
        if record.repriced and not self.average:
            rule = self._repriced(runs)
            if rule.stride > 1:
                logger.warning(_SPACED_OUT, rule.stride)
            return Choice(rule)
        flat = record.flat and not self.average
        prices = self._optimise(self.market, flat=True) if flat else self._prices
        return Choice(MaxGain(prices, self.tuning))

    def _repriced(self, runs: int) -> Repriced:
        model, work = self.model, self.options.work
        window = lookahead(model.problem.discount or 1.0, max(4 * model.errors.shape[2], 128))
        slots = min(window + 2 * model.longest, model.horizon)
        prices = self._prices if slots == model.horizon else self._optimise(self.market, slots)
        assert isinstance(prices, OverSlots)
        each = _REPRICING * (prices.work + _CALL_WORK)
        stride = min(math.ceil(runs * model.horizon * each / (2 * work)), max(window // 2, 1))
        return Repriced(prices, self.tuning, stride, _REPRICING * prices.work)

    def _search(self, exactly: bool) -> Choice:
        model, problem = self.model, self.model.problem
        entrants: list[Choice] = []
        if exact := self._optimum if exactly else None:
            method = f"dynamic programming over {len(exact.graph.codes):,} joint states"
            if self.online:
                exact.fallback = MaxGain(self._prices, self.tuning)
            if exact.cost is not None:
                return Choice(exact, f"exact {method}", self.market.cost(exact.cost))
            entrants.append(Choice(exact, method))
        prices, method = self._prices, "mgf-static, tuned by trial runs"
        tunings = dict.fromkeys([self.tuning, *_TUNINGS])
        entrants += [Choice(MaxGain(prices, tuning), method) for tuning in tunings]
        if not self.average:
            entrants.append(Choice(self._repriced(self._trials), "mgf"))
        score, best = min(((self._score(each.rule), each) for each in entrants), key=lambda x: x[0])
        if problem.lossy or self.online:
            return best

        known = play(model, best.rule)
        if not self.average:
            best = replace(best, rule=Playback(known.started))
        method = "plan: a negotiated " + ("cycle" if self.average else "schedule")
        lowest, periods = self.market.cost(prices.dual), self._periods()
        for slots in periods:
            share = 1.0 if slots == periods[0] else slots / periods[0] / 2
            if score > (0, lowest + _CLOSE_ENOUGH * abs(lowest)):
                for plan in negotiate(prices, known, slots, share * self.options.work):
                    if (found := self._score(Playback(plan))) < score:
                        score, best = found, Choice(Playback(plan), method)
        return best

    def _periods(self) -> list[int]:
        """List the lengths of the plans to try. Few tasks often fit a short cycle best."""
        model = self.model
        if not self.average:
            return [model.horizon]
        longest = model.horizon // _LAPS
        shorter = [period for period in _PERIODS if period < 0.7 * longest]
        return [period for period in (longest, *shorter) if period > model.longest]

    @property
    def _trials(self) -> int:
        model = self.model
        slots = max(_TRIAL_SLOTS, _TRIAL_TASK_SLOTS / model.tasks)
        return min(math.ceil(slots / model.horizon), _MOST_TRIALS) if model.problem.lossy else 1

    def _score(self, rule: Rule[State]) -> tuple[int, float]:
        """Return the rule's late slots and its cost, in trial runs with seeds of their own."""
        runs = [play(self.dynamics, rule, 0, limits.MAX_RUNS + at) for at in range(self._trials)]
        late = sum(int(self.model.late(run.ages).sum()) for run in runs)
        return late, float(np.mean([run.estimate()[0] for run in runs]))
