"""`best`: the exact optimum where it fits, or else the winner of a trial that includes `mgf`."""

import math
from functools import cached_property

import numpy as np

from scheduler import limits
from scheduler.one_slot.bounds.bound import bound, certify, full_cost
from scheduler.one_slot.grouping import Market
from scheduler.one_slot.rules import Idle, Reoptimised, make_rule, online_rule, window
from scheduler.one_slot.runs import Rule, simulate
from scheduler.one_slot.search.exact import Optimum, optimum
from scheduler.one_slot.search.lookahead import Lookahead
from scheduler.one_slot.search.planning import close, improve, plan_cycle
from scheduler.one_slot.search.tight import Tightened, tighten
from scheduler.options import Options
from scheduler.simulation.runs import Choice, Playback

_TRIAL_RUNS = 10
_ROUNDING = 1e-9  # of the beam search's comparisons


class Best:
    """The searches behind `best` and the tight bound. Each is done once, when first needed."""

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
        """The highest bound known, given that of the relaxation."""
        bounds = [relaxed, self._proven]
        if self._optimum:
            bounds.append(certify(self.market, self._optimum.low))
        if self.tightened:
            bounds.append(certify(self.market, self.tightened.dual))
        return max(bounds)

    def choose(self, runs: int = 1) -> Choice[Rule]:
        market, system = self.market, self.market.system
        if market.settled:
            return Choice(Idle(), "exact: every schedule costs the same")
        entrants: list[Choice[Rule]] = []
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
        if self.endless:
            mgf = online_rule(market, "mgf", self.options.fill_idle, self.work)
        else:
            mgf = make_rule(market, "mgf", self.options.fill_idle, self.work, runs)[0]
        entrants.insert(0, Choice(mgf, "mgf"))
        if not system.lossy and not self.online:
            return self._plan(entrants)
        if len(entrants) == 1:
            return entrants[0]
        return min(entrants, key=lambda entrant: self._trial(entrant.rule, guide))

    def _plan(self, entrants: list[Choice[Rule]]) -> Choice[Rule]:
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

    def _trial(self, rule: Rule, guide: Lookahead | None) -> float:
        """The rule's mean cost in trials with seeds of their own, so luck flatters no winner."""
        system = self.market.system
        count = _TRIAL_RUNS if system.lossy else 1
        if self.endless and isinstance(rule, Reoptimised):
            rule = Reoptimised(
                rule.gains, rule.end, min(rule.work, self.work / (count * system.horizon)), 0
            )
        runs = (simulate(system, rule, 0, limits.MAX_RUNS + number) for number in range(count))
        costs = [run.cost - (guide.luck(run) if guide else 0.0) for run in runs]
        return float(np.mean(costs))
