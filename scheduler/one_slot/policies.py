"""Each built-in policy's rule for a one-slot problem, and the bound."""

import math
from functools import cached_property

import numpy as np

from scheduler import limits
from scheduler.compiled import Ints
from scheduler.model.modes import Model
from scheduler.model.one_slot import System
from scheduler.model.problem import Problem
from scheduler.one_slot.bounds.prices import Prices, bound, certify, full_cost
from scheduler.one_slot.market import Market
from scheduler.one_slot.rules import Idle, Reoptimised, make_rule, online_rule, window
from scheduler.one_slot.runs import AsGeneral, RandomInBulk, simulate
from scheduler.one_slot.search.joint import Optimum, optimum
from scheduler.one_slot.search.planning import close, improve, plan, plan_cycle
from scheduler.one_slot.search.tight import Lookahead, Tightened, tighten
from scheduler.options import Options
from scheduler.policies.baselines import Ranked
from scheduler.policies.records import RECORDS
from scheduler.simulation.runs import Choice, Playback, Rule

_TRIAL_RUNS = 10
_ROUNDING = 1e-9  # of the beam search's comparisons


class OneSlotPolicies:
    """Makes rules and the bound, and finds what they share once. An `online` run never ends."""

    def __init__(self, problem: Problem, options: Options, online: bool = False) -> None:
        self.problem, self.options, self.online = problem, options, online
        self.system = System.of(problem, options.slots_of(problem))
        self.market, self.dynamics = Market(self.system), self.system.dynamics
        self._best = Best(self.market, options, endless=online)
        self._opening: Prices | None = None  # a policy's prices, from which the bound can start

    @cached_property
    def model(self) -> Model:
        return Model(self.problem, self.system.horizon)

    def bound(self, tight: bool) -> float:
        relaxed = bound(self.market, self.options.work, self._opening)
        return self._best.bound(relaxed) if tight else relaxed

    def choose(self, policy: str, runs: int = 1) -> Choice:
        if policy == "random" and not self.online:
            return Choice(RandomInBulk(self.system))
        searches = RECORDS[policy].searches
        found = self._best.choose(runs) if searches else Choice(self._rule(policy, runs))
        # The tables of `best` hold only for the stated budgets, so `mgf` stands in for them.
        live = self._rule("mgf") if searches and self.online else found.rule
        rule = AsGeneral(self.system, found.rule, live if isinstance(live, Ranked) else None)
        return Choice(rule, found.method, found.expected_cost)

    def _rule(self, policy: str, runs: int = 1) -> Rule[Ints]:
        """Make the rule of any policy but `best`."""
        market, fill_idle, work = self.market, self.options.fill_idle, self.options.work
        if self.online:
            return online_rule(market, policy, fill_idle, work)
        if RECORDS[policy].planned:
            run, prices = plan(market, fill_idle, work)
            rule: Rule[Ints] = Playback(run.sent)
        else:
            rule, prices = make_rule(market, policy, fill_idle, work, runs)
        self._opening = self._opening or prices
        return rule


class Best:
    """Runs the searches behind `best` and the tight bound, each once and only when needed.

    `best` is the exact optimum where that fits, or else the winner of a trial that includes `mgf`.
    """

    def __init__(self, market: Market, options: Options, endless: bool = False) -> None:
        system = market.system
        self.endless = endless and not system.average  # an average cost has no end anyway
        self.market = market.lasting(window(system) + 1) if self.endless else market
        self.options, self.work, self.online = options, options.work, endless
        self._proven = -math.inf

    @cached_property
    def _optimum(self) -> Optimum | None:
        return None if self.market.settled else optimum(self.market, self.work, self.endless)

    @cached_property
    def tightened(self) -> Tightened | None:
        market = self.market
        if market.settled or (self._optimum and self._optimum.converged):
            return None
        if not market.system.lossy and not self.online:
            rule, prices = make_rule(market, "mgf-static", True, self.work)
            lowest = certify(market, prices.dual) if prices else bound(market, self.work)
            if close(simulate(market.system, rule).cost, lowest):
                return None
        return tighten(market, self.work, self.endless)

    def bound(self, relaxed: float) -> float:
        """Return the highest bound known, given that of the relaxation."""
        bounds = [relaxed, self._proven]
        if self._optimum:
            bounds.append(certify(self.market, self._optimum.low))
        if self.tightened:
            bounds.append(certify(self.market, self.tightened.dual))
        return max(bounds)

    def choose(self, runs: int = 1) -> Choice:
        market, system = self.market, self.market.system
        if market.settled:
            return Choice(Idle(), "exact: every schedule costs the same")
        entrants: list[Choice] = []
        if exact := self._optimum:
            method = f"dynamic programming over {exact.states:,} joint states"
            if exact.converged:
                return Choice(exact.rule, f"exact {method}", full_cost(market, exact.high))
            entrants.append(Choice(exact.rule, f"{method}, stopped at the work limit"))
        guide = None
        if tightened := self.tightened:
            size = tightened.largest
            method = f"groups of up to {size} tasks" if size > 1 else "single tasks"
            guide = tightened.rule()
            entrants.append(Choice(guide, f"look-ahead on the relaxed values of {method}"))
        settings = market, "mgf", self.options.fill_idle, self.work
        mgf = online_rule(*settings) if self.endless else make_rule(*settings, runs)[0]
        entrants.insert(0, Choice(mgf, "mgf"))
        if not system.lossy and not self.online:
            return self._plan(entrants)
        if len(entrants) == 1:
            return entrants[0]
        return min(entrants, key=lambda entrant: self._trial(entrant.rule, guide))

    def _plan(self, entrants: list[Choice]) -> Choice:
        market, system = self.market, self.market.system
        runs = [simulate(system, entrant.rule) for entrant in entrants]
        if system.average:
            run, method = plan_cycle(market, True, self.work, runs), "plan: a repeated cycle"
        else:
            run, _, proven = improve(market, True, self.work, runs)
            method = "plan: a beam search" + ", which proved its schedule optimal" * proven
            if proven:
                excess = run.cost - certify(market, 0.0)
                self._proven = run.cost - _ROUNDING * (excess + abs(run.cost))
                return Choice(Playback(run.sent), method)
        for entrant, known in zip(entrants, runs, strict=True):
            if known.cost <= run.cost:
                return Choice(Playback(known.sent), entrant.method)
        return Choice(Playback(run.sent), method)

    def _trial(self, rule: Rule[Ints], guide: Lookahead | None) -> float:
        """Return the rule's mean cost in trials, whose seeds differ from those of reported runs."""
        system = self.market.system
        count = _TRIAL_RUNS if system.lossy else 1
        if self.endless and isinstance(rule, Reoptimised):
            work = min(rule.work, self.work / (count * system.horizon))
            rule = Reoptimised(rule.gains, rule.end, work, stride=0)
        runs = (simulate(system, rule, 0, limits.MAX_RUNS + number) for number in range(count))
        costs = [run.cost - (guide.luck(run) if guide else 0.0) for run in runs]
        return float(np.mean(costs))
